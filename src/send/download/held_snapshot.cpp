#include "send/download/held_snapshot.hpp"

#include "pg/core/transaction.hpp"
#include "pg/server/extra_worker.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/shared_memory.hpp"
#include "pg/server/sleep.hpp"
#include "policy/secret.hpp"
#include "store/history/pull_lock.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_database.h>
#include <storage/ipc.h>
#include <storage/lock.h>
#include <utils/snapmgr.h>
}

namespace peersync::send {
namespace {

using namespace std::chrono_literals;

/// A uuid, a digest or the name of an exported snapshot.
struct ShortText {
    ShortText() = default;
    explicit ShortText(std::string_view text) { text.copy(bytes.data(), bytes.size() - 1); }

    [[nodiscard]] std::string_view view() const { return bytes.data(); }

    std::array<char, 72> bytes{};
};

/// A slot is free once its time is up.
struct SnapshotSlot {
    [[nodiscard]] bool is_of(std::int64_t connection) const {
        return database == MyDatabaseId && connection_id == connection;
    }

    pg::Timestamp ends_at = {};
    Oid database = InvalidOid;
    std::int64_t connection_id = 0;
    ShortText job = {};
    ShortText pull_uuid = {};
    ShortText rules = {};
    ShortText name = {};
    /// This is empty until the holder has started.
    ShortText exported = {};
};

using SnapshotSlots = std::array<SnapshotSlot, 64>;

const pg::Shared<SnapshotSlots> snapshot_slots{"pg_peersync snapshots"};

/// An open snapshot holds back vacuum, so a receiver that has gone is not waited for longer than this.
pg::Timestamp end_of_lease() {
    return pg::now() + std::min<std::chrono::milliseconds>(pg::settings::max_pause(), 10min);
}

/// Calls `use` with the slot that is taken and passes `test`. Returns a copy of it as it was before.
template <class Test, class Use>
std::optional<SnapshotSlot> use_slot(Test test, Use use) {
    const pg::Timestamp now = pg::now();
    return snapshot_slots.with([&](SnapshotSlots& slots) -> std::optional<SnapshotSlot> {
        for (SnapshotSlot& slot : slots) {
            if (const SnapshotSlot before = slot; slot.ends_at > now && test(slot)) {
                use(slot);
                return before;
            }
        }
        return std::nullopt;
    });
}

template <class Use>
std::optional<SnapshotSlot> use_slot_named(std::string_view name, Use use) {
    return use_slot([&](const SnapshotSlot& slot) { return slot.name.view() == name; }, use);
}

std::optional<SnapshotSlot> slot_named(std::string_view name) {
    return use_slot_named(name, [](const SnapshotSlot& /*slot*/) {});
}

void free_slot(std::string_view name) {
    use_slot_named(name, [](SnapshotSlot& slot) { slot = {}; });
}

void claim_slot(const SnapshotSlot& wanted) {
    const std::ptrdiff_t limit =
        std::min<std::ptrdiff_t>(pg::settings::max_workers(), SnapshotSlots{}.size());
    const std::ptrdiff_t own_limit = std::max<std::ptrdiff_t>(1, limit / 2);
    const pg::Timestamp now = pg::now();
    const bool has_room = snapshot_slots.with([&](SnapshotSlots& slots) {
        const auto is_taken = [&](const SnapshotSlot& slot) { return slot.ends_at > now; };
        const auto is_own = [&](const SnapshotSlot& slot) {
            return is_taken(slot) && slot.is_of(wanted.connection_id);
        };
        std::ranges::replace_if(
            slots,
            [&](const SnapshotSlot& slot) { return is_own(slot) && slot.job.view() == wanted.job.view(); },
            SnapshotSlot{});
        if (std::ranges::count_if(slots, is_taken) >= limit ||
            std::ranges::count_if(slots, is_own) >= own_limit) {
            return false;
        }
        *std::ranges::find_if_not(slots, is_taken) = wanted;
        return true;
    });
    if (!has_room) {
        throw Error{Reason::worker_unavailable,
                    "the sender holds as many snapshots for jobs in steps as it may"}
            .with_detail("It holds {} at most, and {} for one connection.", limit, own_limit)
            .with_hint("Wait for another job to end, or have the sender's admin raise peersync.max_workers.");
    }
}

/// Returns the name under which the new holder has exported its snapshot.
std::string start_holder(const std::string& name) {
    const auto holder =
        pg::ExtraWorker::launch("pg_peersync snapshot holder", "peersync_snapshot_holder", name);
    for (; holder && !holder->has_stopped(); pg::sleep(pg::Wait::job, 2ms)) {
        if (const auto slot = slot_named(name); slot && !slot->exported.view().empty()) {
            return std::string{slot->exported.view()};
        }
    }
    throw Error{Reason::worker_unavailable, "the sender could not start a process to hold the job's snapshot"}
        .with_hint("Try again, or have the sender's admin raise max_worker_processes.");
}

/// A statement that drops, renames or copies a database locks it, and then waits for its sessions to end.
bool is_database_wanted() {
    LOCKTAG tag;
    SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
    return pg::call(LockAcquire, &tag, RowExclusiveLock, false, true) == LOCKACQUIRE_NOT_AVAIL ||
           !pg::call(LockRelease, &tag, RowExclusiveLock, false);
}

void free_own_slot(int /*code*/, Datum /*argument*/) {
    pg::boundary([] { free_slot(pg::ExtraWorker::own_argument()); });
}

} // namespace

std::optional<HeldSnapshot> HeldSnapshot::find(const store::JobDownload& download, const std::string& rules) {
    const auto is_wanted = [&](const SnapshotSlot& slot) {
        return slot.is_of(download.connection_id) && slot.pull_uuid.view() == download.pull_uuid &&
               !slot.exported.view().empty();
    };
    const auto slot =
        use_slot(is_wanted, [end = end_of_lease()](SnapshotSlot& found) { found.ends_at = end; });
    if (!slot) {
        return std::nullopt;
    }
    if (slot->rules.view() != rules) {
        free_slot(slot->name.view());
        return std::nullopt;
    }
    return HeldSnapshot{std::string{slot->name.view()}, std::string{slot->exported.view()}};
}

HeldSnapshot HeldSnapshot::take(const store::JobDownload& download, const std::string& rules) {
    const std::string name = policy::new_uuid();
    claim_slot({.ends_at = end_of_lease(),
                .database = MyDatabaseId,
                .connection_id = download.connection_id,
                .job = ShortText{download.job},
                .pull_uuid = ShortText{download.pull_uuid},
                .rules = ShortText{rules},
                .name = ShortText{name}});
    try {
        return {name, start_holder(name)};
    } catch (const Error&) {
        free_slot(name);
        throw;
    }
}

void HeldSnapshot::renew() const {
    use_slot_named(name_, [end = end_of_lease()](SnapshotSlot& slot) { slot.ends_at = end; });
}

void HeldSnapshot::drop() const {
    free_slot(name_);
}

Error snapshot_lost() {
    return Error{Reason::snapshot_lost, "the job's snapshot cannot be read any more"}
        .with_detail(
            "The sender has restarted, has not heard from the job for long, or has changed a table or a "
            "rule.")
        .with_hint("The job takes a new snapshot at its next attempt.");
}

void hold_snapshot(const std::string& name) {
    pg::call(before_shmem_exit, free_own_slot, Datum{0});
    const std::optional<SnapshotSlot> own = slot_named(name);
    if (!own) {
        return;
    }
    // The download shows as in progress for as long as this lock is held.
    const store::PullLock lock{std::string{own->pull_uuid.view()}};
    const pg::Transaction transaction{pg::Isolation::one_snapshot};
    const ShortText exported{pg::call(ExportSnapshot, pg::call(GetActiveSnapshot))};
    use_slot_named(name, [&](SnapshotSlot& slot) { slot.exported = exported; });
    while (slot_named(name) && !is_database_wanted()) {
        pg::sleep(pg::Wait::job, 100ms);
    }
}

} // namespace peersync::send
