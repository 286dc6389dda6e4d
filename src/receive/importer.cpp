#include "receive/importer.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "receive/match/rekeying.hpp"
#include "receive/staging/sequences.hpp"
#include "receive/write/direct/pass.hpp"
#include "receive/write/sql/sql_writer.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

std::int64_t rows_changed(const store::RowCounts& counts) {
    return counts.created + counts.updated + counts.deleted;
}

void move_sequences(const Target& target, const WrittenTable& written) {
    for (const std::size_t position : advance_sequences(target)) {
        if (written.counts.created > 0 && !written.rekeyed_columns.contains(position)) {
            warn_of_unmoved_sequence(target.plan, position);
        }
    }
}

void report_left_out_triggers(const std::vector<ImportedTable>& tables) {
    std::vector<std::string> labels;
    for (const ImportedTable& table : tables) {
        if (table.counts.triggers_skipped && rows_changed(table.counts) > 0) {
            labels.push_back(table.rows->target().plan.label);
        }
    }
    if (!labels.empty()) {
        pg::report(pg::Level::notice, "triggers did not fire on " + printable(joined(labels), 1000), {},
                   "As in logical replication, only ALWAYS and REPLICA triggers fire, unless fire_triggers "
                   "=> true.");
    }
}

class Import : pg::NonCopyable {
public:
    Import(const ImportPlan& plan, TargetLocks& locks, const RowSource& source)
        : plan_{plan}, options_{plan.targets.front().options}, locks_{locks}, source_{source},
          changes_keys_{std::ranges::any_of(plan.targets, &Target::changes_keys)},
          scopes_(plan.targets.size()), written_(plan.targets.size()) {
        for (const Target& target : plan.targets) {
            rows_.push_back(
                results_.emplace_back(ImportedTable{{}, std::make_unique<ReceivedRows>(target)}).rows.get());
        }
    }

    std::vector<ImportedTable> run() {
        if (changes_keys_) {
            locks_.lock_writers_out();
        }
        std::vector<WaitingTable> for_statements;
        {
            const HeldOpen held{plan_};
            std::vector<WaitingTable> waiting = receive_all();
            const auto is_direct = [](const WaitingTable& table) { return table.rows.target().is_direct; };
            std::ranges::remove_copy_if(waiting, std::back_inserter(for_statements), is_direct);
            std::vector<WaitingTable> direct;
            std::ranges::copy_if(waiting, std::back_inserter(direct), is_direct);
            match_and_write(direct, [&](auto& matched) { return write_directly(matched, context()); });
        }
        match_and_write(for_statements, [&](auto& matched) { return write_through_sql(matched, plan_); });
        return finish();
    }

private:
    using Write = std::function<std::vector<WrittenTable>(std::list<MatchedTable>&)>;

    /// Writes the tables that need not wait for the others, and returns those that must.
    std::vector<WaitingTable> receive_all() {
        const bool all_wait = changes_keys_ || options_.dry_run || options_.on_error == OnError::skip;
        const ImportContext whole = context();
        std::optional<Pass> pass;
        if (!all_wait) {
            pass.emplace(whole, PassMode{});
        }
        Comparisons comparisons{plan_, source_, locks_};
        std::vector<WaitingTable> waiting;
        for (const Target& target : plan_.targets) {
            const WaitingTable table{*rows_[target.position],
                                     scopes_[target.position] = comparisons.start_table(target)};
            const bool waits = all_wait || !target.is_direct;
            if (!waits && !target.plan.is_of_records && is_empty_and_locked(target)) {
                written_[target.position] = pass->load(table.rows, source_.feed, source_.encoding);
                end_table(table.rows, table.scope, source_, plan_);
                continue;
            }
            table.rows.keep(source_.feed, source_.encoding);
            end_table(table.rows, table.scope, source_, plan_);
            if (!lock_if_changed(table)) {
                continue;
            }
            if (waits) {
                waiting.push_back(table);
                continue;
            }
            match_and_write({table},
                            [&](auto& matched) { return std::vector{pass->write(matched.front())}; });
            if (!target.plan.is_of_records) {
                table.rows.discard();
            }
        }
        if (pass) {
            locks_.giving_way([&] { pass->finish(); });
        }
        return waiting;
    }

    /// While autovacuum is being spared, even an empty table is locked only if rows arrive for it.
    bool is_empty_and_locked(const Target& target) {
        return !locks_.are_writers_still_to_be_locked_out() && has_nothing_to_match(target);
    }

    /// Returns false if writers have not been locked out yet, and the table needs no change that would make
    /// it worth cancelling autovacuum.
    bool lock_if_changed(const WaitingTable& table) {
        if (!locks_.are_writers_still_to_be_locked_out()) {
            return true;
        }
        if (!has_changes(match_and_rekey({table}, plan_.references).front())) {
            locks_.spare(table.rows.target().plan.target);
            return false;
        }
        locks_.lock_writers_out();
        return true;
    }

    void match_and_write(const std::vector<WaitingTable>& tables, const Write& write) {
        if (tables.empty()) {
            return;
        }
        locks_.giving_way([&] {
            std::list<MatchedTable> matched = match_and_rekey(tables, plan_.references);
            std::vector<WrittenTable> results = write(matched);
            for (std::size_t i = 0; i < tables.size(); ++i) {
                written_[tables[i].rows.target().position] = std::move(results[i]);
            }
        });
    }

    std::vector<ImportedTable> finish() {
        // Foreign keys and triggers that were added on the way have not seen the rows that were written
        // directly.
        const auto fires_triggers = [](const Target& target) { return target.triggers.any_fires; };
        if (std::ranges::any_of(plan_.targets, &Target::is_direct) &&
            (locks_.has_let_others_in() || std::ranges::any_of(plan_.targets, fires_triggers))) {
            plan_.require_unchanged();
        }
        for (const Target& target : plan_.targets) {
            const std::size_t i = target.position;
            const std::optional<Difference>& difference = scopes_[i].difference;
            store::RowCounts& counts = results_[i].counts = written_[i].counts;
            counts.failed = rows_[i]->rejections().count();
            counts.skipped = (difference ? difference->unchanged : 0) + rows_[i]->count() - counts.created -
                             counts.updated - counts.failed;
            counts.triggers_skipped = target.triggers.any_is_left_out;
        }
        if (!options_.dry_run) {
            for (const Target& target : plan_.targets) {
                move_sequences(target, written_[target.position]);
                if (!target.plan.range && target.rights.has_owners_rights()) {
                    refresh_statistics(target.plan.label, results_[target.position].counts);
                }
            }
            report_left_out_triggers(results_);
        }
        return std::move(results_);
    }

    [[nodiscard]] ImportContext context() const { return {rows_, plan_.references, locks_}; }

    const ImportPlan& plan_;
    const ImportOptions& options_;
    TargetLocks& locks_;
    const RowSource& source_;
    bool changes_keys_;
    // All of these go by the targets' positions.
    std::vector<ImportedTable> results_;
    std::vector<ReceivedRows*> rows_;
    std::vector<Scope> scopes_;
    std::vector<WrittenTable> written_;
};

} // namespace

bool has_nothing_to_match(const Target& target) {
    if (!target.plan.range) {
        return is_known_to_be_empty(target);
    }
    const pg::ActingAs reader = target.rights.for_reading();
    return finds_no_row(select_in_scope(target, target.plan.range, ""));
}

// With LIMIT, the planner would count on an early row and scan the table, all of it where there is none.
bool finds_no_row(const pg::Select& select) {
    bool has_row = false;
    pg::Cursor{select}.for_each([&](const pg::RowView& /*row*/) {
        has_row = true;
        return false;
    });
    return !has_row;
}

void refresh_statistics(const std::string& table, const store::RowCounts& counts) {
    constexpr std::int64_t many_rows = 10'000;
    if (rows_changed(counts) >= std::max(many_rows, counts.skipped / 10)) {
        pg::query("ANALYZE " + table);
    }
}

void end_table(const ReceivedRows& rows, const Scope& scope, const RowSource& source,
               const ImportPlan& plan) {
    const Target& target = rows.target();
    if (const auto& difference = scope.difference;
        difference && difference->senders_rows != difference->unchanged + rows.count()) {
        throw Error{Reason::protocol_violation,
                    "the rows of table \"{}\" do not add up to what the sender has", target.plan.label}
            .with_hint("Pull again, with method => 'full' if this repeats.");
    }
    if (target.position + 1 == plan.targets.size()) {
        source.feed.end();
    }
    source.on_received(target.position);
}

std::vector<ImportedTable> import_rows(const ImportPlan& plan, TargetLocks& locks, const RowSource& source) {
    const pg::LocalSettings settings;
    // Matching is maintenance work. A hash join and a sort may each take this much, or a little more.
    settings.set("work_mem", std::to_string(std::max(work_mem, maintenance_work_mem / 4)));
    std::optional<pg::ReadOnly> read_only;
    if (plan.targets.front().options.dry_run) {
        read_only.emplace();
    }
    return Import{plan, locks, source}.run();
}

} // namespace peersync::receive
