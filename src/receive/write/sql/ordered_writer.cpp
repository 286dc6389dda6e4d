#include "receive/write/sql/ordered_writer.hpp"

#include "receive/staging/sequences.hpp"
#include "receive/write/sql/run_batches.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// An import that stops at a bad row tries no more rows one by one than this in a round.
constexpr std::int64_t most_failures_worth_trying = 10'000;
/// Among more rows than this, those that fail only for each other's sake are not told from the bad ones.
constexpr std::int64_t most_rows_worth_untangling = 100;
constexpr std::size_t most_bytes_at_once = std::size_t{512} << 20U;

bool is_taken_value(const Error& error) {
    return error.sqlstate == "23505" || error.sqlstate == "23P01";
}

/// Identical rows can be deleted only all together, or by a statement that puts the others back.
bool is_of_identical_rows(const Error& error) {
    return error.reason == Reason::unsupported_target;
}

bool depends_on_order(const Error& error) {
    return is_taken_value(error) || is_of_identical_rows(error) ||
           error.sqlstate == sqlstate_of(Reason::reference_violation);
}

/// An UPDATE cannot take a row to another chunk or shard, nor give an identity column a value.
bool is_limit_of_update(const Error& error) {
    return error.sqlstate == "23514" || error.sqlstate == "428C9" ||
           error.sqlstate == sqlstate_of(Reason::not_supported);
}

/// A delete could set off actions on the other server that we know nothing of.
bool can_replace_rows(const SqlTable& table) {
    return table.can_reinsert_rows() && !table.has_foreign_partitions;
}

/// A lack of privileges has the same code as a policy's refusal, but is no fault of one row.
bool is_fault_of_row(const Error& error, const Target& target) {
    return is_of_identical_rows(error) ||
           (tables::is_fault_of_row(error) &&
            (error.sqlstate != sqlstate_of(Reason::permission_denied) ||
             target.rights.is_under_row_security() || target.triggers.any_fires));
}

void reject(const Batch& batch, Error error) {
    const Change& change = batch.changes.front();
    if (is_of_identical_rows(error)) {
        throw std::move(error);
    }
    if (batch.verb == Verb::update && is_taken_value(error) && !can_replace_rows(*batch.table)) {
        error.add_detail(batch.table->why_sql() + " So its rows cannot trade unique values.");
    }
    batch.table->rows.rejections().reject_local(
        change.ordinal, batch.verb == Verb::remove ? change.before : change.after, std::move(error));
}

store::Phase phase_of(Verb verb) {
    switch (verb) {
    case Verb::remove: return store::Phase::deleting;
    case Verb::insert: return store::Phase::inserting;
    default: return store::Phase::updating;
    }
}

} // namespace

// Deletes free unique values, so they come first where they can. A row that others refer to must wait until
// those have been pointed elsewhere.
OrderedWriter::OrderedWriter(std::vector<TableChanges> changes,
                             const std::vector<tables::Reference>& references, bool triggers_depend_on_order)
    : references_{references}, triggers_depend_on_order_{triggers_depend_on_order} {
    std::vector<Step> late_deletes;
    for (TableChanges& table : changes) {
        const bool is_referenced = table.deletes->table().is_referenced;
        (is_referenced ? late_deletes : steps_).push_back({std::move(table.deletes)});
        steps_.push_back({std::move(table.updates)});
        steps_.push_back({std::move(table.moves)});
        steps_.push_back({std::move(table.inserts)});
        steps_.push_back({std::move(table.inserts_without_key), true});
    }
    std::move(late_deletes.rbegin(), late_deletes.rend(), std::back_inserter(steps_));
    std::erase_if(steps_, [](const Step& step) { return step.changes->size() == 0; });
}

OrderedWriter::Counts OrderedWriter::write() {
    std::vector<const Step*> order;
    std::ranges::transform(steps_, std::back_inserter(order), [](const Step& step) { return &step; });
    const std::optional<Error> first_error = write_in(order);
    if (!first_error) {
        return counts_;
    }
    // Once a new row refers to one that is to be replaced, no later order can help.
    const auto is_delete = [](const Step* step) { return step->changes->verb() == Verb::remove; };
    if (depends_on_order(*first_error) && !std::ranges::is_partitioned(order, is_delete)) {
        std::stable_partition(order.begin(), order.end(), is_delete);
        const bool is_of_reference = first_error->sqlstate == sqlstate_of(Reason::reference_violation);
        if (!write_in(order) || (is_of_reference && !write_the_rest_at_once())) {
            return counts_;
        }
    }
    for (const bool splits : {false, true}) {
        const Settle settle = [&](Step& step, const Batch& batch, ChangeList& postponed) {
            write_or_postpone(step, batch, postponed, splits);
        };
        // Rows that each wait for the next one all pass once their order is reversed.
        while (go_through_steps(settle, splits)) {
        }
        if (!splits && (steps_.empty() || !write_the_rest_at_once())) {
            return counts_;
        }
    }
    while (!steps_.empty()) {
        if (const std::optional<Error> error = write_the_rest_at_once()) {
            reject_culprits(*error);
        }
    }
    return counts_;
}

/// This takes one subtransaction, however many batches there are.
std::optional<Error> OrderedWriter::write_in(const std::vector<const Step*>& order) {
    try {
        pg::in_subtransaction([&] {
            for (const Step* step : order) {
                for_each_batch(*step, [&](const Batch& batch) { run({&batch, 1}); });
            }
        });
        return std::nullopt;
    } catch (const Error& error) {
        if (!tables::is_fault_of_row(error) && !is_limit_of_update(error)) {
            throw;
        }
        counts_.clear();
        return error;
    }
}

void OrderedWriter::for_each_batch(const Step& step, const std::function<void(const Batch&)>& visit,
                                   bool reverses) {
    const SqlTable& table = step.changes->table();
    store::Progress::turn_to(table.target.position, phase_of(step.changes->verb()));
    if (step.draws_keys) {
        advance_sequences(table.target);
    }
    std::int64_t done = 0;
    step.changes->for_each_batch([&](std::vector<Change>& changes) {
        if (reverses) {
            std::ranges::reverse(changes);
        }
        visit({&table, step.changes->verb(), changes});
        store::Progress::reach(done += static_cast<std::int64_t>(changes.size()));
    });
}

/// Returns whether fewer changes wait than before, but still some.
bool OrderedWriter::go_through_steps(const Settle& settle, bool reverses) {
    const std::int64_t before = count_waiting();
    failures_ = 0;
    for (Step& step : steps_) {
        auto postponed = std::make_unique<ChangeList>(step.changes->table(), step.changes->verb());
        for_each_batch(
            step, [&](const Batch& batch) { settle(step, batch, *postponed); }, reverses);
        step.changes = std::move(postponed);
    }
    std::erase_if(steps_, [](const Step& step) { return step.changes->size() == 0; });
    return !steps_.empty() && count_waiting() < before;
}

/// A batch that may pass later is postponed whole, unless it `splits`. One with a bad row always splits.
void OrderedWriter::write_or_postpone(Step& step, const Batch& batch, ChangeList& postponed, bool splits) {
    const auto postpone = [&] {
        std::ranges::for_each(batch.changes, [&](const Change& each) { postponed.add(each); });
    };
    if (has_tried_enough(batch)) {
        return postpone();
    }
    const std::optional<Error> error = attempt_one(batch);
    if (!error) {
        return;
    }
    const std::size_t size = batch.changes.size();
    if ((depends_on_order(*error) || triggers_depend_on_order_) && (size == 1 || !splits)) {
        step.met_taken_value = step.met_taken_value || is_taken_value(*error);
        ++failures_;
        return postpone();
    }
    if (size == 1) {
        return reject(batch, *error);
    }
    write_or_postpone(step, {batch.table, batch.verb, batch.changes.first(size / 2)}, postponed, splits);
    write_or_postpone(step, {batch.table, batch.verb, batch.changes.subspan(size / 2)}, postponed, splits);
}

bool OrderedWriter::has_tried_enough(const Batch& batch) const {
    return failures_ >= most_failures_worth_trying && batch.table->target.options.on_error == OnError::stop;
}

/// This is what rows need that refer to each other or trade unique values. Returns the error if it fails.
std::optional<Error> OrderedWriter::write_the_rest_at_once() {
    const SqlTable& first = steps_.front().changes->table();
    const std::size_t max_bytes =
        std::min(static_cast<std::size_t>(maintenance_work_mem) * 1024, most_bytes_at_once);
    const pg::Memory memory;
    std::vector<std::vector<Change>> changes;
    std::vector<Batch> batches;
    for (const Step& step : steps_) {
        const SqlTable& table = step.changes->table();
        std::optional<std::vector<Change>> loaded = step.changes->load(memory, max_bytes);
        if (!loaded || table.target.rights.code_role() != first.target.rights.code_role()) {
            return Error{Reason::not_supported, "{}",
                         loaded ? "the tables have different owners"
                                : "they need more than maintenance_work_mem"};
        }
        batches.push_back({&table, step.changes->verb(), changes.emplace_back(std::move(*loaded))});
    }
    std::optional<Error> error = attempt(batches);
    bool replaces_any = false;
    for (std::size_t i = 0; error && i < batches.size(); ++i) {
        if (batches[i].verb == Verb::update && steps_[i].met_taken_value &&
            can_replace_rows(*batches[i].table)) {
            batches[i].verb = Verb::replace;
            replaces_any = true;
        }
    }
    if (replaces_any) {
        error = attempt(batches);
    }
    if (!error) {
        steps_.clear();
    }
    return error;
}

/// Tries each waiting row by itself. Returns whether fewer wait afterwards.
bool OrderedWriter::reject_if(const std::function<bool(const Batch&, Error&)>& is_culprit) {
    const std::int64_t before = count_waiting();
    go_through_steps(
        [&](Step& /*step*/, const Batch& batch, ChangeList& postponed) {
            for (const Change& change : batch.changes) {
                const Batch single{batch.table, batch.verb, {&change, 1}};
                if (has_tried_enough(single)) {
                    postponed.add(change);
                } else if (std::optional<Error> error = attempt_one(single);
                           error && is_culprit(single, *error)) {
                    reject(single, *error);
                } else if (error) {
                    ++failures_;
                    postponed.add(change);
                }
            }
        },
        false);
    return count_waiting() < before;
}

/// Every waiting row fails by itself, and all fail together with `at_once`. The rows to blame are those that
/// fail by themselves with that same error, or else all.
void OrderedWriter::reject_culprits(const Error& at_once) {
    const SqlTable& first = steps_.front().changes->table();
    const std::int64_t before = count_waiting();
    const bool have_rows_traded = std::ranges::any_of(steps_, &Step::met_taken_value);
    const bool stops = first.target.options.on_error == OnError::stop;
    if ((stops || before <= most_rows_worth_untangling) && reject_if([&](const Batch& single, Error& error) {
            const bool is_culprit = error.message == at_once.message && error.detail == at_once.detail;
            if (is_culprit && have_rows_traded && !is_taken_value(error)) {
                error.add_detail(single.table->why_sql() +
                                 " Rows that trade unique values are deleted and inserted again.");
            }
            return is_culprit;
        })) {
        return;
    }
    // Under NO ACTION, deleting and inserting a row again breaks no foreign key that an update would keep.
    const bool is_judged_by_end_state =
        have_rows_traded && std::ranges::all_of(references_, [&](const tables::Reference& reference) {
            const auto is_parent = [&](const Step& step) {
                return step.met_taken_value &&
                       reference.parent.overlaps(step.changes->table().target.plan.target);
            };
            return std::ranges::none_of(steps_, is_parent) ||
                   (reference.on_delete == tables::ReferentialAction::no_action &&
                    reference.on_update == tables::ReferentialAction::no_action);
        });
    // By itself, each row may lack only a parent that waits with it.
    if (stops && tables::is_fault_of_row(at_once) &&
        (is_judged_by_end_state || at_once.sqlstate != sqlstate_of(Reason::reference_violation))) {
        Error error = at_once;
        error.add_detail(fmt::format("{} It concerns one of {} changes that can only be made together.",
                                     first.why_sql(), before));
        throw std::move(error);
    }
    const auto explain = [&](const Batch& single, Error& error) {
        if (before > 1 && (stops || before <= most_rows_worth_untangling)) {
            error.add_detail(
                fmt::format("{} The {} changes that were left could not be made at once either: {}.",
                            single.table->why_sql(), before, at_once.message));
        }
        return true;
    };
    // A delete cannot be set aside, so it is blamed last.
    if (!reject_if([&](const Batch& single, Error& error) {
            return single.verb != Verb::remove && explain(single, error);
        })) {
        reject_if(explain);
    }
}

/// Returns the error if PostgreSQL refuses the changes.
std::optional<Error> OrderedWriter::attempt(std::span<const Batch> batches) {
    try {
        pg::in_subtransaction([&] { run(batches); });
        return std::nullopt;
    } catch (const Error& error) {
        if (!tables::is_fault_of_row(error) && !is_limit_of_update(error) && !is_of_identical_rows(error)) {
            throw;
        }
        return error;
    }
}

/// Does the same for one batch, but throws an error that is not the fault of a row.
std::optional<Error> OrderedWriter::attempt_one(const Batch& batch) {
    std::optional<Error> error = attempt({&batch, 1});
    if (error && batch.verb == Verb::update && is_limit_of_update(*error) && can_replace_rows(*batch.table)) {
        const Batch replacing{batch.table, Verb::replace, batch.changes};
        std::optional<Error> second = attempt({&replacing, 1});
        if (!second || !is_fault_of_row(*error, batch.table->target)) {
            error = std::move(second);
        }
    }
    if (error && !is_fault_of_row(*error, batch.table->target)) {
        error->add_detail(batch.table->why_sql());
        throw std::move(*error);
    }
    return error;
}

void OrderedWriter::run(std::span<const Batch> batches) {
    const std::vector<std::int64_t> made = run_batches(batches, references_);
    for (std::size_t i = 0; i < batches.size(); ++i) {
        count_in(counts_[batches[i].table], batches[i].verb, made[i]);
    }
}

std::int64_t OrderedWriter::count_waiting() const {
    std::int64_t count = 0;
    for (const Step& step : steps_) {
        count += step.changes->size();
    }
    return count;
}

} // namespace peersync::receive
