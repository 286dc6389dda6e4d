// This unit finds an order in which statements can make all changes, with PostgreSQL as the judge of each
// try.
//
// The usual order nearly always does. If it fails, all deletes are tried first. Failing that, what was
// refused is tried again after the rest, then as one command, then row by row. Only a row that fails in all
// these ways is rejected.
#pragma once

#include "receive/write/sql/change_list.hpp"

#include <map>

namespace peersync::receive {

class OrderedWriter : pg::NonCopyable {
public:
    using Counts = std::map<const SqlTable*, store::RowCounts>;

    /// `changes` come parents first. If `triggers_depend_on_order`, any error of a row may be cured by other
    /// rows.
    OrderedWriter(std::vector<TableChanges> changes, const std::vector<tables::Reference>& references,
                  bool triggers_depend_on_order);

    Counts write();

private:
    struct Step {
        std::unique_ptr<ChangeList> changes;
        bool draws_keys = false;
        bool met_taken_value = false;
    };

    using Settle = std::function<void(Step&, const Batch&, ChangeList& postponed)>;

    std::optional<Error> write_in(const std::vector<const Step*>& order);
    static void for_each_batch(const Step& step, const std::function<void(const Batch&)>& visit,
                               bool reverses = false);
    bool go_through_steps(const Settle& settle, bool reverses);
    void write_or_postpone(Step& step, const Batch& batch, ChangeList& postponed, bool splits);
    [[nodiscard]] bool has_tried_enough(const Batch& batch) const;
    std::optional<Error> write_the_rest_at_once();
    bool reject_if(const std::function<bool(const Batch&, Error&)>& is_culprit);
    void reject_culprits(const Error& at_once);
    std::optional<Error> attempt(std::span<const Batch> batches);
    std::optional<Error> attempt_one(const Batch& batch);
    void run(std::span<const Batch> batches);
    [[nodiscard]] std::int64_t count_waiting() const;

    std::vector<Step> steps_;
    const std::vector<tables::Reference>& references_;
    bool triggers_depend_on_order_;
    Counts counts_;
    /// The number of single rows that have failed in the current round.
    std::int64_t failures_ = 0;
};

} // namespace peersync::receive
