#include "store/history/pull_lock.hpp"

#include "store/site/own_tables.hpp"

#include <set>

extern "C" {
#include <access/xlog.h>
#include <storage/lock.h>
}

namespace peersync::store {
namespace {

/// The advisory locks that SQL can take have 1 or 2 here, so no user can hold or free one of ours.
constexpr std::uint16_t lock_class = 0x7073;

/// The lock's key is made of the random digits at both ends of the uuid.
std::pair<Oid, Oid> lock_key(const std::string& uuid) {
    const auto number_at = [&](std::size_t start) {
        return static_cast<Oid>(std::stoul(uuid.substr(start, 8), nullptr, 16));
    };
    return {number_at(0), number_at(uuid.size() - 8)};
}

LOCKTAG lock_tag(const std::string& uuid) {
    const auto [first, second] = lock_key(uuid);
    LOCKTAG tag;
    SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, first, second, lock_class);
    return tag;
}

void acquire(const std::string& uuid, bool for_session) {
    const LOCKTAG tag = lock_tag(uuid);
    pg::call(LockAcquire, &tag, ShareLock, for_session, false);
}

std::set<std::pair<Oid, Oid>> held_keys() {
    std::set<std::pair<Oid, Oid>> keys;
    for (const pg::Row& lock : owner_query("SELECT classid, objid FROM pg_locks"
                                           " WHERE locktype = 'advisory' AND database = $1 AND objsubid = $2",
                                           MyDatabaseId, std::int32_t{lock_class})) {
        keys.emplace(lock.get<Oid>("classid"), lock.get<Oid>("objid"));
    }
    return keys;
}

} // namespace

void lock_pull_for_transaction(const std::string& uuid) {
    acquire(uuid, false);
}

PullLock::PullLock(std::string uuid) : uuid_{std::move(uuid)} {
    acquire(uuid_, true);
}

PullLock::~PullLock() {
    const LOCKTAG tag = lock_tag(uuid_);
    pg::restore(LockRelease, &tag, ShareLock, true);
}

std::optional<int> holder_of_lock(const std::string& uuid) {
    const auto [first, second] = lock_key(uuid);
    return owner_value<std::optional<int>>(
        "SELECT min(pid) FROM pg_locks WHERE locktype = 'advisory' AND database = $1 AND objsubid = $2"
        " AND classid = $3 AND objid = $4",
        MyDatabaseId, std::int32_t{lock_class}, first, second);
}

std::vector<std::string> abandoned_among(std::vector<std::string> running) {
    // A standby cannot see the primary's locks.
    if (running.empty() || RecoveryInProgress()) {
        return {};
    }
    const auto held = held_keys();
    std::erase_if(running, [&](const std::string& uuid) { return held.contains(lock_key(uuid)); });

    // A pull is locked before it is recorded, and settled before it is unlocked. So one that has no lock and
    // is still not settled has been abandoned. Maintenance may have written that down since the caller
    // looked.
    std::vector<std::string> abandoned;
    for (const pg::Row& pull : owner_query_latest(
             "SELECT uuid FROM peersync.pull WHERE uuid = ANY ($1::uuid[]) GROUP BY uuid"
             " HAVING bool_and(provisional AND status IN ('in_progress', 'failed') AND error_reason IS NULL)",
             running)) {
        abandoned.push_back(pull.get<std::string>());
    }
    return abandoned;
}

} // namespace peersync::store
