#include "store/lifecycle/outbox.hpp"

#include "store/lifecycle/lifecycle.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"
#include "wire/common/pairing.hpp"

namespace peersync::store {
namespace {

using policy::Status;
using policy::Step;
using wire::Json;

std::string_view route_for(MessageKind kind) {
    switch (kind) {
    case MessageKind::tell_status: return wire::update_status_route;
    case MessageKind::tell_deletion: return wire::delete_route;
    default: return wire::connection_status_route;
    }
}

bool suspended_by_sender(const Connection& connection) {
    return owner_value<std::optional<std::string>>(
               "SELECT suspended_by FROM peersync.connection WHERE id = $1", connection.id) ==
           name_of(Actor::peer);
}

void take_confirmation(const pg::Row& message, const Json& answer) {
    const auto id = message.get<std::int64_t>("connection_id");
    owner_query("SELECT FROM peersync.connection WHERE id = $1 FOR UPDATE", id);
    const std::optional<Connection> connection = latest_connection(id);
    if (!connection || connection->credential != message.get<Json>("body")["auth_token_hash"].string()) {
        return;
    }
    if (const std::optional<std::string> word = answer["status"].optional_string()) {
        const auto status = parse_keyword<Status>(*word, "status");
        if (may_follow_sender(*connection, status)) {
            follow_sender(*connection, status);
        }
    } else if (answer["error_code"].optional_string() == code_of(Reason::invalid_token) &&
               keyword_in<MessageKind>(message, "kind") == MessageKind::confirm_deletion) {
        delete_connection(*connection, Actor::peer);
    }
}

/// Returns the fields of an answer that matter here, or null if no sync site gave the answer.
Json gist_of(std::string_view body) {
    try {
        const Json answer = Json::parse(body);
        Json gist = Json::object({{"success", answer["success"].boolean()}});
        if (const Json status = answer["status"]; status.is_string()) {
            gist.set("status", keyword_of(parse_keyword<Status>(status.string(), "status")));
        }
        return gist.set("error_code", answer["error_code"].optional_string());
    } catch (const Error&) {
        return {};
    }
}

} // namespace

void confirm_with_sender(const Connection& connection, bool may_be_deleted) {
    const MessageKind kind = may_be_deleted ? MessageKind::confirm_deletion : MessageKind::confirm_status;
    // The answer to an earlier question may be older than this news.
    owner_query("DELETE FROM peersync.notice WHERE connection_id = $1 AND kind = $2", connection.id,
                keyword_of(kind));
    post_message(kind, connection);
}

bool may_follow_sender(const Connection& connection, Status status) {
    const Status current = connection.policy.status;
    return status == current || status == Status::revoked ||
           (status == Status::suspended && current == Status::active) ||
           (status == Status::active && current == Status::suspended && suspended_by_sender(connection));
}

void follow_sender(const Connection& connection, Status status) {
    if (status != connection.policy.status) {
        const Step step = status == Status::revoked     ? Step::revoke
                          : status == Status::suspended ? Step::suspend
                                                        : Step::reactivate;
        take_step(connection, step, fmt::format("it is {} on the sender", keyword_of(status)), Actor::peer);
    }
}

std::vector<OutboxMessage> take_due_messages() {
    std::vector<OutboxMessage> messages;
    if (!next_message_due()) {
        return messages;
    }
    for (const pg::Row& row : owner_query("SELECT * FROM peersync.take_due_notices() ORDER BY id")) {
        const auto url = wire::SiteUrl::parse(row.get<std::string>("site_url"));
        const auto kind = keyword_in<MessageKind>(row, "kind");
        const auto body = row.get<Json>("body");
        const std::string_view prefix = row.get<bool>("with_prefix") ? wire::phoenix_kit_prefix : "";
        messages.push_back(
            {.id = row.get<std::int64_t>("id"),
             .call = {.url = url.route(route_for(kind), prefix), .body = body.dump(), .pin = url.pin},
             .socket_to_close = kind == MessageKind::tell_deletion ? body["auth_token_hash"].optional_string()
                                                                   : std::nullopt});
    }
    return messages;
}

std::optional<pg::Timestamp> next_message_due() {
    return this_site().enabled
               ? owner_value<std::optional<pg::Timestamp>>("SELECT min(due_at) FROM peersync.notice")
               : std::nullopt;
}

Json outbox_answer_write(std::int64_t id, int http_status, std::string_view body) {
    return Json::object(
        {{"notice_answer",
          Json::object({{"id", id}, {"http_status", http_status}, {"gist", gist_of(body)}})}});
}

void take_outbox_answer(const Json& answer) {
    const std::int64_t id = answer["id"].integer();
    const std::int64_t http_status = answer["http_status"].integer();
    if (http_status == 429 || http_status >= 500) {
        return;
    }
    if (answer["gist"].is_null() &&
        !owner_query("UPDATE peersync.notice SET with_prefix = true, due_at = clock_timestamp()"
                     " WHERE id = $1 AND NOT with_prefix RETURNING id",
                     id)
             .empty()) {
        return;
    }
    for (const pg::Row& message : owner_query("DELETE FROM peersync.notice WHERE id = $1 RETURNING *", id)) {
        if (route_for(keyword_in<MessageKind>(message, "kind")) == wire::connection_status_route &&
            !answer["gist"].is_null()) {
            take_confirmation(message, answer["gist"]);
        }
    }
}

} // namespace peersync::store
