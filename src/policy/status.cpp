#include "policy/status.hpp"

namespace peersync::policy {
namespace {

std::optional<Status> destination(Step step, Status status) {
    const auto only_if = [](bool legal, Status next) { return legal ? std::optional{next} : std::nullopt; };
    switch (step) {
    case Step::approve: return only_if(status == Status::pending, Status::active);
    case Step::suspend: return only_if(status == Status::active, Status::suspended);
    case Step::reactivate:
        return only_if(status == Status::suspended || status == Status::expired, Status::active);
    case Step::revoke: return only_if(status != Status::revoked, Status::revoked);
    case Step::expire: return only_if(status == Status::active, Status::expired);
    }
    return std::nullopt;
}

} // namespace

Status status_after(Step step, Status status, std::string_view connection_name) {
    if (const std::optional<Status> next = destination(step, status)) {
        return *next;
    }
    throw Error{Reason::illegal_status_change, "cannot {} connection \"{}\", which is {}", keyword_of(step),
                connection_name, keyword_of(status)}
        .with_hint("{}", advice_for(status));
}

std::string_view advice_for(Status status) {
    switch (status) {
    case Status::pending: return "An admin activates a pending connection with sync_approve_connection().";
    case Status::suspended:
        return "An admin resumes a suspended connection with sync_reactivate_connection().";
    case Status::revoked: return "Revoking is final. An admin can create a new connection.";
    case Status::expired:
        return "An admin can move the date or the limit with sync_update_connection(), then call "
               "sync_reactivate_connection().";
    case Status::active: break;
    }
    return "An active connection is ready for use; it can be suspended or revoked.";
}

} // namespace peersync::policy
