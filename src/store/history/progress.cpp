#include "store/history/progress.hpp"

#include "pg/core/report.hpp"
#include "pg/server/shared_memory.hpp"

#include <algorithm>
#include <csignal>
#include <utility>

extern "C" {
#include <storage/ipc.h>
}

namespace peersync::store {
namespace {

constexpr std::chrono::seconds notice_interval{3};

using Places = std::array<RunningPull, 512>;

pg::Shared<Places> places{"pg_peersync progress"};
Progress* innermost = nullptr;

template <std::size_t Size>
void set_text(std::array<char, Size>& field, std::string_view text) {
    field = {};
    // The last character and the ellipsis go beyond the size that printable() is given.
    printable(text, Size - 4).copy(field.data(), Size - 1);
}

bool counts_rows(Phase phase) {
    return phase != Phase::starting && phase != Phase::waiting && phase != Phase::deleting;
}

/// FATAL runs no destructors.
void free_own_places(int /*code*/, Datum /*argument*/) {
    pg::restore([] {
        places.with([](Places& all) {
            for (RunningPull& pull : all) {
                pull.pid = pull.pid == MyProcPid ? 0 : pull.pid;
            }
        });
    });
}

std::optional<std::size_t> take_place(const RunningPull& state) {
    static bool frees_at_exit = false;
    if (!std::exchange(frees_at_exit, true)) {
        pg::call(before_shmem_exit, free_own_places, Datum{0});
    }
    return places.with([&](Places& all) -> std::optional<std::size_t> {
        auto* place = std::ranges::find(all, 0, &RunningPull::pid);
        if (place == all.end()) {
            return std::nullopt;
        }
        *place = state;
        return place - all.begin();
    });
}

bool is_here(const RunningPull& pull) {
    return pull.pid != 0 && pull.database == MyDatabaseId;
}

} // namespace

std::optional<std::string> RunningPull::table() const {
    return table_number ? std::optional<std::string>{table_name.data()} : std::nullopt;
}

policy::ProgressEstimate RunningPull::estimate() const {
    return rows_done ? policy::estimate_progress(*rows_done, rows_expected, pg::now() - phase_began)
                     : policy::ProgressEstimate{};
}

std::vector<RunningPull> running_pulls() {
    std::vector<RunningPull> pulls;
    if (pg::is_preloaded()) {
        places.with(
            [&](const Places& all) { std::ranges::copy_if(all, std::back_inserter(pulls), is_here); });
    }
    return pulls;
}

bool interrupt_pull(const std::string& uuid) {
    // Under the lock, the process cannot have gone on to another statement.
    return places.with([&](const Places& all) {
        const auto* found = std::ranges::find_if(
            all, [&](const RunningPull& pull) { return is_here(pull) && uuid == pull.uuid.data(); });
        return found != all.end() && kill(found->pid, SIGINT) == 0;
    });
}

Progress::Progress(const PullEntry& entry) : entry_{entry}, outer_{innermost} {
    state_.pid = MyProcPid;
    state_.database = MyDatabaseId;
    state_.role = GetOuterUserId();
    set_text(state_.uuid, entry.uuid);
    state_.connection_id = entry.connection_id;
    state_.flow = entry.flow;
    state_.began = entry.began;
    place_ = take_place(state_);
    innermost = this;
}

Progress::~Progress() {
    innermost = outer_;
    state_.pid = 0;
    pg::restore([this] { publish(); });
}

void Progress::expect(std::size_t table, std::optional<std::int64_t> rows) {
    if (innermost != nullptr) {
        innermost->expected_[table] = rows;
    }
}

void Progress::turn_to(std::size_t table, Phase phase, std::optional<std::int64_t> rows) {
    if (innermost != nullptr && table < innermost->entry_.transfers.size()) {
        innermost->begin(phase, table, rows);
    }
}

void Progress::enter(Phase phase, std::optional<std::int64_t> rows) {
    if (innermost != nullptr) {
        innermost->begin(phase, phase == Phase::checking ? std::nullopt : innermost->table_, rows);
    }
}

void Progress::reach(std::int64_t rows) {
    if (innermost != nullptr && innermost->state_.rows_done) {
        innermost->state_.rows_done = rows;
        innermost->publish();
        innermost->tell_client();
    }
}

void Progress::begin(Phase phase, std::optional<std::size_t> table, std::optional<std::int64_t> rows) {
    rows_of_phase_ = rows;
    state_.phase = phase;
    state_.phase_began = pg::now();
    state_.rows_done = counts_rows(phase) ? std::optional<std::int64_t>{0} : std::nullopt;
    table_ = table;
    state_.table_number.reset();
    if (table) {
        set_text(state_.table_name, entry_.transfers[*table].table_name);
        state_.table_number = static_cast<std::int32_t>(*table + 1);
        state_.table_count = static_cast<std::int32_t>(entry_.transfers.size());
    }
    publish();
}

void Progress::publish() {
    state_.rows_expected = table_ && !rows_of_phase_ ? expected_[*table_] : rows_of_phase_;
    if (place_) {
        places.with([this](Places& all) { all.at(*place_) = state_; });
    }
}

/// A background worker has no client, though one of pg_cron's would queue the notices up.
void Progress::tell_client() {
    if (MyBackendType != B_BACKEND || pg::now() - last_told_ < notice_interval) {
        return;
    }
    last_told_ = pg::now();
    const std::string position = table_ && state_.table_count > 1
                                     ? fmt::format(" (table {} of {})", state_.table_number.value_or(0),
                                                   state_.table_count.value_or(0))
                                     : "";
    pg::report(pg::Level::notice,
               fmt::format("{} {}{}: {}", keyword_of(state_.phase), state_.table().value_or("foreign keys"),
                           position, describe_estimate(state_.rows_done.value_or(0), state_.estimate())));
}

} // namespace peersync::store
