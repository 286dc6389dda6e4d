// This unit shows how far the running pulls are, on either side. The figures are in shared memory, since no
// other session could see what a pull's own transaction writes, and a pull's figures disappear however it
// ends.
#pragma once

#include "pg/core/guard.hpp"
#include "policy/progress_estimate.hpp"
#include "store/history/history.hpp"

#include <map>

namespace peersync::store {

enum class Phase {
    starting,
    waiting,
    comparing,
    sending,
    receiving,
    matching,
    deleting,
    updating,
    inserting,
    indexing,
    checking
};

constexpr auto keywords(Phase /*unused*/) {
    return std::array{"starting", "waiting",  "comparing", "sending",  "receiving", "matching",
                      "deleting", "updating", "inserting", "indexing", "checking"};
}

/// The counts are those of one table in one phase.
struct RunningPull {
    [[nodiscard]] std::optional<std::string> table() const;
    [[nodiscard]] policy::ProgressEstimate estimate() const;

    /// The pid is zero in a slot that is free.
    std::int32_t pid = 0;
    Oid database = InvalidOid;
    Oid role = InvalidOid;
    std::array<char, 40> uuid{};
    std::int64_t connection_id = 0;
    Flow flow = Flow::receive;
    pg::Timestamp began;

    Phase phase = Phase::starting;
    pg::Timestamp phase_began;
    std::array<char, 280> table_name{};
    std::optional<std::int32_t> table_number;
    std::optional<std::int32_t> table_count;
    std::optional<std::int64_t> rows_done;
    std::optional<std::int64_t> rows_expected;
};

/// Returns the running pulls of this database.
std::vector<RunningPull> running_pulls();

/// Cancels the statement that runs the pull. Returns false if the pull is not running.
bool interrupt_pull(const std::string& uuid);

/// While this object lives, sync_progress shows its pull, and a waiting client gets a NOTICE every few
/// seconds. The static functions report to the process's innermost Progress, and do nothing without one.
class Progress : pg::NonCopyable {
public:
    /// Tables go by their positions in the entry's transfers, which may be filled in later.
    explicit Progress(const PullEntry& entry);
    ~Progress();

    /// Notes an estimate of how many of a table's rows will come.
    static void expect(std::size_t table, std::optional<std::int64_t> rows);
    static void turn_to(std::size_t table, Phase phase, std::optional<std::int64_t> rows = std::nullopt);
    /// Begins another phase. A phase that concerns a table keeps the current table. `rows` is how many
    /// it will go through, if that is not the table's estimate.
    static void enter(Phase phase, std::optional<std::int64_t> rows = std::nullopt);
    /// Notes that `rows` rows of the table have been through the phase.
    static void reach(std::int64_t rows);
    /// Like reach(), but cheap enough to call for each row.
    static void pass(std::int64_t rows) {
        if (rows % 1000 == 0) {
            reach(rows);
        }
    }

private:
    void begin(Phase phase, std::optional<std::size_t> table, std::optional<std::int64_t> rows);
    void publish();
    void tell_client();

    const PullEntry& entry_;
    Progress* outer_;
    RunningPull state_;
    /// The pull's slot in shared memory. It is unset if every slot was taken.
    std::optional<std::size_t> place_;
    std::optional<std::size_t> table_;
    std::map<std::size_t, std::optional<std::int64_t>> expected_;
    std::optional<std::int64_t> rows_of_phase_;
    pg::Timestamp last_told_ = pg::now();
};

} // namespace peersync::store
