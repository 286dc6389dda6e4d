#include "receive/write/direct/pass.hpp"

#include "receive/match/rekeying.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using Results = std::optional<std::vector<WrittenTable>>;

/// Returns nothing if the pass has rejected rows.
Results make_pass(std::list<MatchedTable>& tables, const ImportContext& context, PassMode mode) {
    reject_children_of_rejected(tables, context.references);
    Pass pass{context, mode};
    std::vector<WrittenTable> results;
    for (MatchedTable& table : tables) {
        results.push_back(pass.write(table));
    }
    return pass.finish() ? Results{std::move(results)} : std::nullopt;
}

Results try_to_write(std::list<MatchedTable>& tables, const ImportContext& context, PassMode mode) {
    pg::Subtransaction attempt;
    Results results = make_pass(tables, context, mode);
    if (results) {
        attempt.commit();
    }
    return results;
}

/// Rejecting one row can make others bad, so passes repeat until one finds no more. Those that only check
/// find nearly all without leaving dead rows behind, but cannot know what triggers would do.
std::vector<WrittenTable> write_good_rows(std::list<MatchedTable>& tables, const ImportContext& context) {
    const bool is_dry_run = tables.front().target().options.dry_run;
    const bool has_triggers = std::ranges::any_of(
        tables, [](const MatchedTable& table) { return table.target().triggers.any_fires; });
    Results results;
    while ((is_dry_run || !has_triggers) && !results) {
        results = make_pass(tables, context, {.is_check_only = true, .isolates_bad_rows = true});
    }
    if (is_dry_run) {
        return *results;
    }
    for (results.reset(); !results;) {
        try {
            results = try_to_write(tables, context, {});
            continue;
        } catch (const Error& error) {
            if (!tables::is_fault_of_row(error)) {
                throw;
            }
        }
        results = try_to_write(tables, context, {.isolates_bad_rows = true});
    }
    return *results;
}

} // namespace

// The stores are all made here, since they must outlast the subtransactions that write single tables.
Pass::Pass(const ImportContext& context, PassMode mode)
    : context_{context}, mode_{mode}, rejected_before_{count_rejected()} {
    for (const tables::Reference& reference : context.references) {
        ReferenceCheck& check =
            checks_.emplace_back(reference, context.tables, context.locks, mode.is_check_only);
        for (const tables::ReferenceEnd* end : {&reference.child, &reference.parent}) {
            for (const Oid partition : end->partitions) {
                checks_by_partition_.emplace(partition, &check);
            }
        }
    }
    for (const ReceivedRows* table : context.tables) {
        if (const Target& target = table->target();
            target.is_direct && target.triggers.any_is_held_back && !mode.is_check_only) {
            held_triggers_.try_emplace(target.position, target);
        }
    }
}

WrittenTable Pass::write(MatchedTable& table) {
    TablePass pass{table.received(), mode_, notes_for(table.target())};
    pass.apply(table);
    return {pass.finish(), table.rekeyed_columns()};
}

WrittenTable Pass::load(ReceivedRows& rows, RowFeed& feed, const std::string& encoding) {
    TablePass pass{rows, mode_, notes_for(rows.target())};
    pass.load(feed, encoding);
    return {pass.finish()};
}

TableNotes Pass::notes_for(const Target& target) {
    store::Progress::turn_to(target.position, store::Phase::waiting);
    const bool is_repeated = !begun_.insert(target.position).second;
    std::set<ReferenceCheck*> checks;
    for (const Oid partition : target.plan.partitions) {
        const auto [first, last] = checks_by_partition_.equal_range(partition);
        std::for_each(first, last, [&](const auto& entry) { checks.insert(entry.second); });
    }
    TableNotes notes{.keeps_writers_out = context_.locks.keeps_writers_out(target.plan)};
    for (ReferenceCheck* check : checks) {
        if (is_repeated) {
            check->forget(target.position);
        }
        std::ranges::move(check->watches_for(target), std::back_inserter(notes.watches));
    }
    if (const auto held = held_triggers_.find(target.position); held != held_triggers_.end()) {
        notes.held_triggers = &held->second;
        notes.held_triggers->forget();
    }
    return notes;
}

void Pass::verify_references() {
    std::int64_t keys = 0;
    for (const ReferenceCheck& check : checks_) {
        keys += check.key_count();
    }
    store::Progress::enter(store::Phase::checking, keys);
    for (std::int64_t checked = 0; ReferenceCheck & check : checks_) {
        store::Progress::reach(checked);
        checked += check.key_count();
        check.verify();
    }
}

bool Pass::finish() {
    const auto is_clean = [&] { return count_rejected() == rejected_before_; };
    if (!is_clean()) {
        return false;
    }
    verify_references();
    if (!is_clean()) {
        return false;
    }
    for (auto& [position, triggers] : held_triggers_) {
        triggers.fire();
    }
    return true;
}

std::int64_t Pass::count_rejected() const {
    std::int64_t count = 0;
    for (const ReceivedRows* table : context_.tables) {
        count += table->rejections().count();
    }
    return count;
}

std::vector<WrittenTable> write_directly(std::list<MatchedTable>& tables, const ImportContext& context) {
    const ImportOptions& options = tables.front().target().options;
    return options.on_error == OnError::skip
               ? write_good_rows(tables, context)
               : make_pass(tables, context, {.is_check_only = options.dry_run}).value();
}

} // namespace peersync::receive
