#include "send/phoenix/websocket_route.hpp"

#include "policy/code.hpp"
#include "policy/secret.hpp"
#include "send/phoenix/records.hpp"
#include "send/phoenix/tables.hpp"
#include "send/routes/pairing_routes.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/frame.hpp"
#include "wire/phoenix/messages.hpp"

namespace peersync::send {
namespace {

namespace phoenix = wire::phoenix;
using wire::Json;
using wire::JsonText;
using wire::PhoenixFrame;

constexpr std::string_view topic_prefix = "transfer:";

/// What is remembered of a socket between its messages.
struct SessionState {
    static SessionState parse(std::string_view text) {
        const Json json = Json::parse(text);
        return {.credentials = {json["credential"].string(), json["password"].optional_string()},
                .subject = json["subject"].string(),
                .has_joined = json["joined"].boolean(),
                .next_page = json["next_page"].string(),
                .is_approved = json["approved"].boolean(),
                .short_pages = json["short_pages"]};
    }

    [[nodiscard]] std::string text() const {
        return Json::object({{"credential", credentials.credential},
                             {"password", credentials.password},
                             {"subject", subject},
                             {"joined", has_joined},
                             {"next_page", next_page},
                             {"approved", is_approved},
                             {"short_pages", short_pages}})
            .dump();
    }

    [[nodiscard]] bool came_with_code() const { return policy::read_code(subject).has_value(); }

    [[nodiscard]] bool is_own_topic(std::string_view topic) const {
        const std::string named{topic.starts_with(topic_prefix) ? topic.substr(topic_prefix.size()) : ""};
        return policy::read_code(named).value_or(named) == subject;
    }

    Credentials credentials;
    /// The topic without its prefix: the code, or `conn:<uuid>`.
    std::string subject;
    bool has_joined = false;
    /// The table and offset that would go on with the last download, and whether that was approved.
    std::string next_page = {};
    bool is_approved = false;
    /// For each table whose last page had fewer rows than were asked for, although more were to come: the
    /// offset at which the page `ended`, and the one at which the client `expected` it to end.
    Json short_pages = Json::object();
};

SessionState let_in(std::string_view query, Gate& gate) {
    if (const std::optional<std::string> code = wire::query_parameter(query, "code")) {
        const std::string credential = policy::credential_of(policy::new_token());
        redeem(*code, credential, gate.address());
        return {.credentials = {credential, {}}, .subject = policy::read_code(*code).value()};
    }
    const std::optional<std::string> token = wire::query_parameter(query, "token");
    if (!token) {
        throw Error{Reason::missing_fields, "the URL has no code and no token"};
    }
    const Credentials credentials{policy::credential_of(*token), wire::query_parameter(query, "password")};
    gate.admit(credentials, DownloadCharge::by_the_hour);
    return {.credentials = credentials, .subject = "conn:" + gate.connection().uuid};
}

void open_socket(std::string_view query, Exchange& exchange) {
    std::string session_state;
    try {
        session_state = let_in(query, exchange.gate).text();
    } catch (const Error& error) {
        const Error refusal = exchange.account_for(error);
        exchange.responder.reply(
            {.status = 403, .content_type = "text/plain; charset=utf-8"},
            fmt::format("{} ({})\n", printable(refusal.message), code_of(refusal.reason.value())));
        return;
    }
    exchange.responder.reply({.status = net::switching_protocols, .session_state = session_state}, {});
}

void close_socket(const SessionState& session_state) {
    in_own_tables_transaction([&] {
        const auto connection = session_state.came_with_code()
                                    ? store::sender_with_credential(session_state.credentials.credential)
                                    : std::nullopt;
        if (connection) {
            store::delete_connection(store::locked_for_change(*connection), store::Actor::peer);
        }
    });
}

/// Answers one message.
class Turn {
public:
    Turn(Exchange& exchange, SessionState& session_state, PhoenixFrame frame)
        : exchange_{exchange}, gate_{exchange.gate}, session_state_{session_state}, frame_{std::move(frame)} {
    }

    std::string answer() {
        if (frame_.topic == "phoenix" && frame_.event == "heartbeat") {
            return reply();
        }
        if (!session_state_.is_own_topic(frame_.topic)) {
            return reply(frame_.event == "phx_join" ? "code_mismatch" : "unmatched topic");
        }
        if (frame_.event == "phx_join" || frame_.event == "phx_leave") {
            session_state_.has_joined = frame_.event == "phx_join";
            return reply();
        }
        return session_state_.has_joined ? respond() : reply("unmatched topic");
    }

private:
    [[nodiscard]] std::string reply(std::optional<std::string> refusal = std::nullopt) const {
        const std::string payload =
            Json::object({{"status", refusal ? "error" : "ok"},
                          {"response", refusal ? Json::object({{"reason", refusal}}) : Json::object()}})
                .dump();
        return PhoenixFrame{frame_.join_ref, frame_.ref, frame_.topic, "phx_reply", JsonText{payload}}.text();
    }

    [[nodiscard]] std::string push(const std::string& event, std::string_view payload) const {
        return PhoenixFrame{frame_.join_ref, {}, frame_.topic, event, JsonText{payload}}.text();
    }

    std::string respond() {
        const Json request = frame_.payload.is_object() ? frame_.payload.parsed() : Json::object();
        try {
            const std::string payload = response_to(request, Json::object({{"ref", request["ref"]}}));
            return push("response" + frame_.event.substr(frame_.event.find(':')), payload);
        } catch (...) {
            const Error error = exchange_.account_for(current_error());
            Json failure = wire::failure_to_json(error).set("ref", request["ref"]);
            if (error.retry_after) {
                failure.set("retry_after", std::int64_t{error.retry_after->count()});
            }
            return push("response:error", failure.dump());
        }
    }

    std::string response_to(const Json& request, Json response) {
        if (frame_.event == "request:records") {
            return records(request, response);
        }
        gate_.admit(session_state_.credentials, DownloadCharge::by_the_hour);
        if (frame_.event == "request:capabilities") {
            const std::vector<std::string> features{"list_tables", "get_schema", "fetch_records"};
            response.set("capabilities", Json::object({{"version", "1.0.0"}, {"features", features}}));
        } else if (frame_.event == "request:tables") {
            response.set("tables", tables());
        } else if (frame_.event == "request:schema") {
            response.set("schema", schema_json(described_table(gate_, table_in(request))));
        } else if (frame_.event == "request:count") {
            response.set("count", exact_count(gate_, table_in(request)));
        } else {
            throw Error{Reason::unknown_route, "there is no event \"{}\"", printable(frame_.event)};
        }
        return response.dump();
    }

    Json tables() {
        Json list = Json::array();
        for (const wire::TableDescription& table : offered_tables(gate_)) {
            list.push_back(
                Json::object({{"name", phoenix::name_of(table.name)}, {"estimated_count", table.row_count}}));
        }
        return list;
    }

    std::string records(const Json& request, Json response) {
        const std::string name = table_in(request);
        const std::int64_t offset = number_in(request, "offset", 0, 0, INT64_MAX / 2);
        const auto page_at = [&](std::int64_t start) { return fmt::format("{} {}", start, name); };
        const bool goes_on = session_state_.next_page == page_at(offset);
        gate_.admit(session_state_.credentials, goes_on ? DownloadCharge::made : DownloadCharge::by_the_hour);

        require_no_gap(name, offset);

        const std::int64_t limit = number_in(request, "limit", 100, 1, INT64_MAX / 2);
        const Records records = read_records(gate_, described_table(gate_, name),
                                             {.page = {.limit = {},
                                                       .offset = offset,
                                                       .piece = std::min(limit, max_page_rows()),
                                                       .form = wire::RecordForm::phoenix_channel},
                                              .is_approved = goes_on && session_state_.is_approved});
        // PhoenixKit's receiver reads on until a page is empty, whatever has_more says.
        session_state_.next_page = records.count > 0 ? page_at(offset + records.count) : "";
        session_state_.is_approved = records.was_approved;
        const bool is_short = records.more_after && records.count < limit;
        note_page(name, is_short
                            ? Json::object({{"ended", offset + records.count}, {"expected", offset + limit}})
                            : Json{});
        return with_records(response.set("offset", offset).set("has_more", records.more_after.has_value()),
                            "records", records);
    }

    /// PhoenixKitSync 0.1.0 moves on by the limit that it asked for, however many rows came.
    void require_no_gap(const std::string& table, std::int64_t offset) const {
        const Json page = session_state_.short_pages[table];
        if (!page.is_null() && page["expected"].integer() == offset) {
            const std::int64_t ended = page["ended"].integer();
            throw Error{
                Reason::incomplete_table,
                R"(offset {} would skip {} rows of table "{}", since the last page ended early, at {})",
                offset,
                offset - ended,
                printable(table),
                ended}
                .with_detail("A page has at most {} rows, and ends after 16 MB.", max_page_rows())
                .with_hint("Go on from offset {}, or ask for smaller pages. The sender's admin can raise "
                           "max_records_per_request.",
                           ended);
        }
    }

    void note_page(const std::string& table, const Json& short_page) {
        Json pages = short_page.is_null() ? Json::object() : Json::object({{table, short_page}});
        for (const auto& [other, page] : session_state_.short_pages.members()) {
            if (other != table) {
                pages.set(other, page);
            }
        }
        session_state_.short_pages = pages;
    }

    [[nodiscard]] std::int64_t max_page_rows() const {
        return std::min<std::int64_t>(phoenix::max_channel_rows, gate_.connection().batch_rows);
    }

    static std::string table_in(const Json& request) {
        wire::require_fields(request, {"table"});
        return request["table"].string();
    }

    Exchange& exchange_;
    Gate& gate_;
    SessionState& session_state_;
    PhoenixFrame frame_;
};

} // namespace

void serve_channel(const net::Request& request, Exchange& exchange) {
    if (request.method == net::socket_opens) {
        return open_socket(request.query, exchange);
    }
    if (request.method != net::socket_message && request.method != net::socket_closes) {
        throw Error{Reason::protocol_violation, "this route takes a WebSocket handshake"};
    }
    SessionState session_state = SessionState::parse(request.session_state);
    std::string answer;
    if (request.method == net::socket_closes) {
        close_socket(session_state);
    } else {
        // Its refs go back as they came, so all of it must be well-formed.
        Json::parse(request.body);
        answer = Turn{exchange, session_state, PhoenixFrame::parse(request.body)}.answer();
    }
    exchange.responder.reply({.session_state = session_state.text()}, answer);
}

} // namespace peersync::send
