#include "store/history/cancellation.hpp"

#include "store/history/progress.hpp"
#include "store/site/access.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

extern "C" {
#include <utils/acl.h>
}

namespace peersync::store {
namespace {

std::optional<RunningPull> running_pull(const std::string& uuid) {
    const std::vector<RunningPull> pulls = running_pulls();
    const auto found =
        std::ranges::find_if(pulls, [&](const RunningPull& pull) { return uuid == pull.uuid.data(); });
    return found == pulls.end() ? std::nullopt : std::optional{*found};
}

std::string pull_in_history(const std::string& uuid) {
    const pg::Rows found = owner_query_latest(
        "SELECT uuid FROM peersync.pull WHERE uuid = $1::uuid UNION ALL SELECT p.uuid FROM peersync.pull AS p"
        " JOIN peersync.transfer AS t ON t.pull_id = p.id WHERE t.uuid = $1::uuid",
        uuid);
    if (found.empty()) {
        throw Error{Reason::transfer_not_found, "there is no job or transfer {}", uuid}.with_hint(
            "Take a uuid from sync_jobs or sync_transfers, or a pull_uuid from sync_progress.");
    }
    return found.front().get<std::string>();
}

bool interrupt(const RunningPull& pull) {
    if (pull.flow == Flow::send || !pg::call(has_privs_of_role, GetUserId(), pull.role)) {
        require_access(Access::admin);
    }
    return interrupt_pull(pull.uuid.data());
}

bool withdraw_request(const std::string& pull_uuid) {
    if (owner_query("SELECT FROM peersync.pull WHERE uuid = $1::uuid"
                    " AND status IN ('pending_approval', 'approved') FOR UPDATE",
                    pull_uuid)
            .empty()) {
        return false;
    }
    require_access(Access::admin);
    owner_query("UPDATE peersync.pull SET status = 'cancelled', error_message = $2, finished_at = now(),"
                " fingerprint = NULL, filters = NULL WHERE uuid = $1::uuid",
                pull_uuid, "the request was cancelled by " + name_of(Actor::caller));
    return true;
}

} // namespace

bool cancel_transfer(const std::string& uuid) {
    // A pull runs a moment before it is in the history.
    const std::string pull_uuid = running_pull(uuid) ? uuid : pull_in_history(uuid);
    const std::optional<RunningPull> running = running_pull(pull_uuid);
    const bool stopped = running ? interrupt(*running) : withdraw_request(pull_uuid);
    if (stopped) {
        audit({.action = "transfer_cancelled", .details = wire::Json::object({{"pull", pull_uuid}})});
    }
    return stopped;
}

} // namespace peersync::store
