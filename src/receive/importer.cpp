#include "receive/importer.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "receive/match/delta.hpp"
#include "receive/match/import_order.hpp"
#include "receive/match/matching.hpp"
#include "receive/match/rekeying.hpp"
#include "receive/plan/foreign_target.hpp"
#include "receive/write/locks.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

extern "C" {
#include <tcop/utility.h>
}

namespace peersync::receive {
namespace {

void refuse_shared_targets(const std::list<TableImport>& tables) {
    std::map<Oid, const TablePlan*> writers;
    for (const TableImport& table : tables) {
        for (const Oid part : table.plan.parts) {
            if (const auto [other, is_new] = writers.emplace(part, &table.plan); !is_new) {
                throw Error{Reason::invalid_argument,
                            R"(tables "{}" and "{}" of the sender would both be written to "{}")",
                            printable(other->second->source_name.name),
                            printable(table.plan.source_name.name), table.plan.label}
                    .with_hint("Pull them one after the other, or give one another target.");
            }
        }
    }
}

/// Autovacuum would too, but the queries that follow a large load should not have to wait for it.
void refresh_statistics(const TableImport& table) {
    constexpr std::int64_t many_rows = 10'000;
    const std::int64_t written = table.counts.created + table.counts.updated + table.counts.deleted;
    if (written >= many_rows && written >= table.counts.skipped / 10 && table.rights.has_owners_rights()) {
        pg::query("ANALYZE " + pg::quoted(pg::table_name(table.plan.target)));
    }
}

} // namespace

Importer::Importer(std::vector<TablePlan> plans, const ImportOptions& options) : options_{options} {
    if (!options.dry_run) {
        pg::call(PreventCommandIfReadOnly, "an import of rows");
    }
    std::vector<TableImport*> tables;
    tables.reserve(plans.size());
    for (TablePlan& plan : plans) {
        tables.push_back(&imports_.emplace_back(std::move(plan), options_));
    }
    refuse_shared_targets(imports_);
    load_references();
    ordered_ = parents_first(tables, references_);
}

void Importer::load_references() {
    std::vector<Oid> targets;
    for (const TableImport& table : imports_) {
        targets.push_back(table.plan.target);
    }
    references_ = tables::references_around(targets);
}

void Importer::lock() {
    // A dry run holds nobody up, so beside a writer its counts are those of a moment.
    if (std::exchange(is_locked_, true) || options_.dry_run) {
        return;
    }
    std::vector<WantedLock> locks;
    for (const TableImport& table : imports_) {
        locks.push_back({.table = table.plan.target, .blocks_writers = table.rights.may_block_writers()});
    }
    lock_targets(std::move(locks));
    // Until now, partitions and foreign keys could still be added.
    for (TableImport& table : imports_) {
        table.plan.parts = pg::with_partitions(table.plan.target, NoLock);
        check_foreign_parts(table.plan);
    }
    load_references();
}

void Importer::run(RowFeed& feed, const std::string& encoding,
                   const std::function<void(std::size_t)>& received) {
    feed_ = &feed;
    encoding_ = encoding;
    received_ = received;
    lock();
    const pg::LocalSettings settings;
    // Matching is maintenance work. A hash join and a sort may each take this much, or a little more.
    settings.set("work_mem", std::to_string(std::max(work_mem, maintenance_work_mem / 4)));
    if (options_.dry_run) {
        const pg::ReadOnly read_only;
        return apply_when_all_are_here();
    }
    if (options_.on_error == OnError::skip || std::ranges::any_of(imports_, changes_keys)) {
        apply_when_all_are_here();
    } else {
        apply_as_they_arrive();
    }
    std::ranges::for_each(imports_, advance_sequences);
    std::ranges::for_each(imports_, refresh_statistics);
    report_left_out_triggers();
}

void Importer::apply_as_they_arrive() {
    Pass pass{ordered_, references_, {}};
    for (std::size_t i = 0; i < ordered_.size(); ++i) {
        TableImport& table = *ordered_[i];
        table.was_empty = target_is_empty(table);
        if (table.was_empty && !table.plan.is_of_records) {
            pass.over(i, [&](TablePass& rows) {
                receive(i, [&](const auto& batch) { rows.insert_at_once(batch); });
            });
            continue;
        }
        receive_to_wait(i);
        match_rows(table);
        pass.over(i, &TablePass::apply_waiting_rows);
        if (!table.plan.is_of_records) {
            table.drop_waiting_rows();
        }
    }
    pass.finish();
}

void Importer::apply_when_all_are_here() {
    for (std::size_t i = 0; i < ordered_.size(); ++i) {
        ordered_[i]->was_empty = target_is_empty(*ordered_[i]);
        receive_to_wait(i);
    }
    rekey(ordered_, references_);
    if (options_.on_error == OnError::skip) {
        settle_bad_rows();
    } else {
        make_pass({.is_rehearsal = options_.dry_run});
    }
}

/// Rejecting one row can make others bad, so passes repeat until one finds no more. Rehearsals find nearly
/// all without leaving dead rows behind, but cannot know what triggers would do.
void Importer::settle_bad_rows() {
    const bool has_triggers = std::ranges::any_of(imports_, [](const TableImport& table) {
        return pg::FiringTriggers{table.plan.target, table.rights.triggers()}.any_fires;
    });
    if (options_.dry_run || !has_triggers) {
        while (!make_pass({.is_rehearsal = true, .isolates_bad_rows = true})) {
        }
    }
    while (!options_.dry_run) {
        try {
            if (try_to_write({})) {
                return;
            }
            continue;
        } catch (const Error& error) {
            if (!tables::is_fault_of_row(error)) {
                throw;
            }
        }
        if (try_to_write({.isolates_bad_rows = true})) {
            return;
        }
    }
}

bool Importer::make_pass(PassMode mode) {
    reject_children_of_rejected(ordered_, references_);
    Pass pass{ordered_, references_, mode};
    for (std::size_t i = 0; i < ordered_.size(); ++i) {
        pass.over(i, &TablePass::apply_waiting_rows);
    }
    return pass.finish();
}

bool Importer::try_to_write(PassMode mode) {
    pg::Subtransaction attempt;
    const bool is_clean = make_pass(mode);
    if (is_clean) {
        attempt.commit();
    }
    return is_clean;
}

void Importer::receive(std::size_t table, const Consume& consume) {
    TableImport& import = *ordered_[table];
    import.plan.filter = feed_->start_table();
    if (import.plan.comparison) {
        store::Progress::turn_to(table, store::Phase::comparing);
        compare(import, *feed_->counterpart(), encoding_);
        store::Progress::expect(table, std::nullopt);
    }
    store::Progress::turn_to(table, store::Phase::receiving);
    const pg::ActingAs owner = import.rights.for_table_code();
    BatchDecoder decoder{import.plan, encoding_, import.rejections};
    for (std::string batch; feed_->read_rows(batch, decoder.rows_read());) {
        consume(decoder.decode(batch));
        store::Progress::reach(decoder.rows_read());
    }
    import.total = decoder.rows_read();
    store::Progress::expect(table, import.total);
    if (import.promised && *import.promised != import.unchanged + import.total) {
        throw Error{Reason::protocol_violation,
                    "the rows of table \"{}\" do not add up to what the sender has", import.plan.label}
            .with_hint("Pull again, with method => 'full' if this repeats.");
    }
    if (table + 1 == ordered_.size()) {
        feed_->end();
    }
    received_(table);
}

void Importer::receive_to_wait(std::size_t table) {
    TableImport& import = *ordered_[table];
    import.rows = std::make_unique<pg::RowStore>(incoming_types(import.plan));
    receive(table, [&](const std::vector<IncomingRow>& rows) {
        for (const IncomingRow& row : rows) {
            import.rows->add(row.view());
        }
    });
    store::Progress::enter(store::Phase::matching);
}

void Importer::report_left_out_triggers() const {
    std::vector<std::string> labels;
    for (const TableImport* table : ordered_) {
        const store::RowCounts& counts = table->counts;
        if (counts.triggers_skipped && counts.created + counts.updated + counts.deleted > 0) {
            labels.push_back(table->plan.label);
        }
    }
    if (!labels.empty()) {
        pg::report(pg::Level::notice, "triggers did not fire on " + printable(joined(labels), 1000), {},
                   "As in logical replication, only ALWAYS and REPLICA triggers fire, unless fire_triggers "
                   "=> true.");
    }
}

} // namespace peersync::receive
