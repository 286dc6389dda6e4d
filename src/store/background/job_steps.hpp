// This unit keeps what a job in steps has planned and done; control/install/33_steps.sql has the tables. A
// step is marked as done in the transaction that writes its rows, so it never commits twice, and never is
// lost.
#pragma once

#include "store/history/history.hpp"
#include "wire/common/condition.hpp"

namespace peersync::store {

enum class StepKind {
    /// It applies the job's strategy.
    write,
    /// These two are the halves of a mirror whose rows others refer to. The second deletes, after the
    /// children.
    fill,
    prune,
    /// It takes, whole and together, the tables of all steps that were put off twice.
    mend,
};

constexpr auto keywords(StepKind /*unused*/) {
    return std::array{"write", "fill", "prune", "mend"};
}

struct Step {
    std::int32_t stage = 0;
    StepKind kind = StepKind::write;
    /// The targets, as transfers name them. Only a step with one table can have a range.
    std::vector<std::string> tables = {};
    std::optional<wire::Condition> range = {};
    std::int32_t position = 0;
};

struct JobTable {
    /// Its counts are those of the steps so far.
    Transfer transfer;
    std::optional<wire::Condition> filter = {};
    std::optional<std::int64_t> rows_before = {};
    /// An xid[] as text, if the job notes which transactions of its own have written the table.
    std::optional<std::string> written_by = {};
    bool has_ranges = false;
};

struct SchemaProgress {
    std::vector<std::string> created;
    std::vector<std::string> rewritten;
};

struct JobPlan {
    /// This is empty until the steps have been planned.
    std::string snapshot;
    std::int32_t snapshots;
    SchemaProgress schema;
    std::vector<std::string> left_out;
    bool is_finished;
};

struct StepCounts {
    std::int64_t pending = 0;
    std::int64_t done = 0;
};

/// Each call works in the current transaction.
class JobSteps {
public:
    explicit JobSteps(std::string job) : job_{std::move(job)} {}

    /// Call this first in each attempt. It forgets the errors of the last one, and a plan for other
    /// arguments.
    void begin_attempt(policy::Strategy strategy) const;
    [[nodiscard]] JobPlan plan() const;
    void keep_schema_progress(const SchemaProgress& progress) const;
    void add_left_out(const std::vector<std::string>& lines) const;
    void finish() const;

    /// Adds the tables that are new to the job. The others keep all but their transfers' uuids, which their
    /// rejected rows follow.
    void enter_tables(const std::vector<JobTable>& tables) const;
    /// Returns all tables in the order of their transfers, or those that are named.
    [[nodiscard]] std::vector<JobTable>
    tables(const std::optional<std::vector<std::string>>& names = {}) const;
    /// Replaces all steps with those for another snapshot.
    void replace_steps(const std::string& snapshot, const std::vector<Step>& steps) const;
    /// Makes the steps that were put off pending again, or else one that mends their tables. Returns false if
    /// there are none.
    [[nodiscard]] bool take_up_put_off_steps() const;

    [[nodiscard]] StepCounts counts() const;
    /// Returns a step that can start and that no other transaction has claimed.
    [[nodiscard]] std::optional<Step> claim_step() const;
    /// Waits until no other step writes these tables. Steps queue here, and not for the tables' own locks, so
    /// that a writer who waits for a table has only one step ahead.
    void wait_for_turn(const Step& step) const;
    /// Waits until no other step copies large objects, which several tables may share.
    void wait_for_large_objects() const;
    /// Forgets the rows that earlier steps have counted and rejected, since this one meets them all again.
    void start_over(const std::vector<std::string>& tables) const;
    /// Adds the counts of a step's transfer to its table's.
    void add_to_table(const Transfer& transfer) const;
    void mark_done(const Step& step) const;
    void put_off(const Step& step) const;

    void note_error(const Step& step, const Error& error) const;
    [[nodiscard]] std::optional<Error> noted_error() const;

private:
    std::string job_;
};

} // namespace peersync::store
