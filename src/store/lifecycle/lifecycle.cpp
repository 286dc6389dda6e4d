#include "store/lifecycle/lifecycle.hpp"

#include "pg/server/shared_state.hpp"
#include "policy/secret.hpp"
#include "store/history/approvals.hpp"
#include "store/history/history.hpp"
#include "store/lifecycle/outbox_message.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/slice_settings.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

using policy::Step;

struct StepRecord {
    std::string_view action;
    /// $3 is the actor and $4 the reason.
    std::string_view assignments;
};

StepRecord record_of(Step step) {
    switch (step) {
    case Step::approve: return {"connection_approved", "approved_at = now(), approved_by = $3"};
    case Step::suspend:
        return {"connection_suspended", "suspended_at = now(), suspended_by = $3, suspended_reason = $4"};
    case Step::revoke:
        return {"connection_revoked", "revoked_at = now(), revoked_by = $3, revoked_reason = $4"};
    case Step::expire: return {"connection_expired", "expired_at = now(), expired_reason = $4"};
    case Step::reactivate: break;
    }
    return {"connection_reactivated", "suspended_at = NULL, suspended_by = NULL, suspended_reason = NULL,"
                                      " expired_at = NULL, expired_reason = NULL"};
}

void require_mended(const Connection& connection) {
    if (std::optional<Error> cause = check_expiry(connection.policy, pg::now())) {
        cause->detail = fmt::format("The {}.", cause->message);
        cause->message = fmt::format("cannot reactivate connection \"{}\" yet", connection.name);
        throw std::move(*cause);
    }
}

std::optional<std::string> credential_to_keep(policy::Direction direction, std::string_view token) {
    return direction == policy::Direction::receiver ? std::optional{policy::credential_of(token)}
                                                    : std::nullopt;
}

std::optional<Reason> due_expiry(const Connection& connection) {
    const std::optional<Error> cause = check_expiry(connection.policy, pg::now());
    if (connection.policy.status != policy::Status::active || !cause ||
        (cause->reason != Reason::connection_expired && has_running_pull(connection))) {
        return std::nullopt;
    }
    return cause->reason;
}

void announce_status(const Connection& connection, policy::Status status) {
    if (connection.direction == policy::Direction::sender && connection.site_url) {
        post_message(MessageKind::tell_status, connection,
                     wire::Json::object({{"status", keyword_of(status)}}));
    }
}

void announce_deletion(const Connection& connection) {
    if (connection.site_url &&
        (connection.direction == policy::Direction::sender || was_approved(connection))) {
        post_message(MessageKind::tell_deletion, connection);
    }
}

} // namespace

std::string checked_token(std::string_view typed) {
    constexpr std::size_t max_bytes = 256;
    const std::string_view token = trimmed(typed);
    const auto is_visible_ascii = [](char c) { return c > ' ' && c <= '~'; };
    if (token.empty() || token.size() > max_bytes || !std::ranges::all_of(token, is_visible_ascii)) {
        throw Error{Reason::invalid_argument, "a token must be 1 to {} ASCII characters without spaces",
                    max_bytes}
            .with_hint("sync_create_connection() makes a random one when it is given none.");
    }
    return std::string{token};
}

Connection insert_connection(const NewConnection& wanted) {
    const std::string name = checked_connection_name(wanted.name);
    const pg::Rows inserted = owner_query(
        "INSERT INTO peersync.connection (name, direction, site_url, pin, verifier, credential, run_as, "
        "created_by)"
        " VALUES ($1, $2, $3, $4, $5, $6, peersync.reference_to($7), $8) ON CONFLICT DO NOTHING RETURNING id",
        name, keyword_of(wanted.direction),
        wanted.site_url ? std::optional{wanted.site_url->text()} : std::nullopt,
        wanted.site_url ? wanted.site_url->pin : std::nullopt,
        policy::verifier_of(policy::credential_of(wanted.token)),
        credential_to_keep(wanted.direction, wanted.token),
        wanted.creator == Actor::caller ? std::optional{GetUserId()} : std::nullopt, name_of(wanted.creator));
    if (inserted.empty()) {
        require_free_name(name);
        throw Error{Reason::connection_exists, "another sender connection has this token"}.with_hint(
            "Leave the token out, and a new one is made.");
    }
    const auto id = inserted.front().get<std::int64_t>();
    owner_query("INSERT INTO peersync.usage (connection_id) VALUES ($1)", id);
    return latest_connection(id).value();
}

void require_free_name(const std::string& name, std::optional<std::int64_t> own_id) {
    if (const std::optional<Connection> other = find_connection(name); other && other->id != own_id) {
        throw Error{Reason::connection_exists, "connection \"{}\" already exists", other->name}.with_hint(
            "Choose another name, or remove that one with sync_delete_connection().");
    }
}

void take_step(const Connection& connection, Step step, const std::optional<std::string>& reason,
               Actor actor) {
    const policy::Status status = status_after(step, connection.policy.status, connection.name);
    if (step == Step::reactivate) {
        require_mended(connection);
    }
    const StepRecord record = record_of(step);
    owner_query(
        fmt::format("UPDATE peersync.connection SET status = $2, updated_at = now(), {} WHERE id = $1",
                    record.assignments),
        connection.id, keyword_of(status), name_of(actor), reason);
    if (step == Step::revoke) {
        cancel_open_requests(connection, "the connection was revoked");
    }
    audit(
        {.action = std::string{record.action}, .connection = &connection, .reason = reason, .actor = actor});
    if (actor == Actor::caller && step != Step::approve) {
        announce_status(connection, status);
    }
    pg::request_maintenance_at_commit();
}

void replace_token(const Connection& connection, std::string_view token) {
    if (connection.policy.status == policy::Status::revoked) {
        throw Error{Reason::connection_not_active, "connection \"{}\" is revoked", connection.name}.with_hint(
            "{}", advice_for(connection.policy.status));
    }
    owner_query(
        "UPDATE peersync.connection SET verifier = $2, credential = $3, updated_at = now() WHERE id = $1",
        connection.id, policy::verifier_of(policy::credential_of(token)),
        credential_to_keep(connection.direction, token));
    cancel_open_requests(connection, "the token was replaced");
    audit({.action = "token_replaced", .connection = &connection});
}

bool was_approved(const Connection& connection) {
    return owner_value<bool>("SELECT approved_at IS NOT NULL FROM peersync.connection WHERE id = $1",
                             connection.id);
}

void delete_connection(const Connection& connection, Actor actor) {
    if (actor == Actor::caller) {
        announce_deletion(connection);
    }
    // A stranger must not be able to fill the audit trail by registering and withdrawing.
    const bool is_worth_noting = actor != Actor::peer || was_approved(connection);
    cancel_open_requests(connection, "the connection was deleted");
    owner_query("DELETE FROM peersync.connection WHERE id = $1", connection.id);
    update_mask_privileges();
    if (is_worth_noting) {
        audit({.action = "connection_deleted", .connection = &connection, .actor = actor});
    }
    pg::request_maintenance_at_commit();
}

bool expire_if_due(const Connection& connection, Actor actor) {
    if (!due_expiry(connection) ||
        owner_query("SELECT FROM peersync.connection WHERE id = $1 FOR NO KEY UPDATE SKIP LOCKED",
                    connection.id)
            .empty()) {
        return false;
    }
    const Connection locked = locked_for_change(connection);
    const std::optional<Reason> cause = due_expiry(locked);
    if (cause) {
        take_step(locked, Step::expire, std::string{code_of(*cause)}, actor);
    }
    return cause.has_value();
}

std::int64_t expire_due_connections(Actor actor) {
    std::int64_t expired = 0;
    for (const Connection& connection : connections_that_can_expire()) {
        expired += expire_if_due(connection, actor) ? 1 : 0;
    }
    return expired;
}

} // namespace peersync::store
