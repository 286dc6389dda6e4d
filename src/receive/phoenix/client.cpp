#include "receive/phoenix/client.hpp"

#include "wire/common/failure.hpp"
#include "wire/phoenix/frame.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

namespace phoenix = wire::phoenix;
using wire::Json;
using wire::JsonText;

Json with_members(Json request, const Json& more) {
    for (const auto& [name, value] : more.members()) {
        request.set(name, value);
    }
    return request;
}

std::vector<wire::TableDescription> tables_in(const Json& answer, const std::string& count_member) {
    std::vector<wire::TableDescription> tables;
    for (const Json& entry : answer["tables"].elements()) {
        wire::TableDescription table{.name = phoenix::table_named(wire::identifier_from_json(entry["name"])),
                                     .row_count = entry[count_member].optional_integer().value_or(0),
                                     .size_bytes = entry["size_bytes"].optional_integer().value_or(0)};
        if (const Json parents = entry["depends_on"]; parents.is_array()) {
            std::ranges::transform(parents.strings(), std::back_inserter(table.depends_on),
                                   phoenix::table_named);
        }
        tables.push_back(std::move(table));
    }
    return tables;
}

/// Takes the records out of an answer. Its other members go into `rest`.
PhoenixPage page_of(std::string text, std::string_view records_member, Json& rest) {
    PhoenixPage page{.text = std::make_unique<std::string>(std::move(text)), .records = {}};
    JsonText records;
    for (const auto& [name, value] : JsonText{*page.text}.members()) {
        if (name == records_member) {
            records = value;
        } else {
            rest.set(name, value.parsed());
        }
    }
    page.records = records.elements();
    return page;
}

class HttpRoutesClient final : public PhoenixClient {
public:
    using PhoenixClient::PhoenixClient;

    std::vector<wire::TableDescription> list() override {
        return tables_in(
            mutable_peer().post(phoenix::list_route, Json::object({{"include_checksums", false}})),
            "row_count");
    }

    Json schema(const std::string& table) override {
        return mutable_peer().post(phoenix::schema_route, Json::object({{"table_name", table}}))["schema"];
    }

    std::int64_t count(const std::string& table) override {
        for (const wire::TableDescription& listed : list()) {
            if (phoenix::name_of(listed.name) == table) {
                return listed.row_count;
            }
        }
        throw Error{Reason::schema_changed, "the sender no longer offers table \"{}\"", printable(table)};
    }

    PhoenixPage rows(const std::string& table, const Json& members) override {
        const Json request = with_members(Json::object({{"table_name", table}, {"paged", true}}), members);
        Json rest = Json::object();
        PhoenixPage page = page_of(mutable_peer().post_for_text(phoenix::pull_route, request), "data", rest);
        page.is_last =
            rest["has_more"].is_boolean() && !rest["has_more"].boolean() && !rest["truncated"].flag();
        page.is_filtered = rest["filtered"].flag();
        if (!page.is_last && rest["next_after"].is_object()) {
            page.next = Json::object({{"after", rest["next_after"]}, {"cursor", rest["cursor"]}});
        }
        return page;
    }

    PhoenixPage rows_at(const std::string& table, std::int64_t offset, std::int64_t limit) override {
        const Json request = Json::object({{"table_name", table},
                                           {"offset", offset},
                                           {"limit", std::min(limit, phoenix::max_preview_rows)}});
        Json rest = Json::object();
        return page_of(mutable_peer().post_for_text(phoenix::records_route, request), "records", rest);
    }
};

/// Sends an event and returns the payload of its answer, or nothing if no WebSocket is open.
std::optional<std::string> push(PeerClient& peer, const std::string& event, const Json& payload) {
    const std::optional<std::string> text =
        peer.ask_over_socket({}, Json::object({{"event", event}, {"payload", payload}}).dump());
    if (!text) {
        return std::nullopt;
    }
    const auto frame = wire::PhoenixFrame::parse(*text);
    if (frame.event == "response:error" || frame.event == "phx_reply") {
        throw peer.attributed(wire::failure_from_json(frame.payload.parsed()));
    }
    return std::string{frame.payload.raw()};
}

class WebSocketClient final : public PhoenixClient {
public:
    using PhoenixClient::PhoenixClient;

    std::vector<wire::TableDescription> list() override {
        return tables_in(Json::parse(ask("request:tables", Json::object())), "estimated_count");
    }

    Json schema(const std::string& table) override {
        return Json::parse(ask("request:schema", Json::object({{"table", table}})))["schema"];
    }

    std::int64_t count(const std::string& table) override {
        return Json::parse(ask("request:count", Json::object({{"table", table}})))["count"].integer();
    }

    PhoenixPage rows(const std::string& table, const Json& members) override {
        return records(with_members(
            Json::object({{"table", table}, {"offset", 0}, {"limit", phoenix::max_channel_rows}}), members));
    }

    PhoenixPage rows_at(const std::string& table, std::int64_t offset, std::int64_t limit) override {
        return records(Json::object(
            {{"table", table}, {"offset", offset}, {"limit", std::min(limit, phoenix::max_channel_rows)}}));
    }

private:
    std::string ask(const std::string& event, const Json& payload) {
        if (std::optional<std::string> answer = push(mutable_peer(), event, payload)) {
            return std::move(*answer);
        }
        throw Error{Reason::connection_lost, "the WebSocket of \"{}\" has ended", peer().access().name}
            .with_hint("Connect again with a new code.");
    }

    /// Old senders work `has_more` out from a limit that they may have lowered, so it is believed only of a
    /// sender that pages by key.
    PhoenixPage records(const Json& request) {
        Json rest = Json::object();
        PhoenixPage page = page_of(ask("request:records", request), "records", rest);
        page.is_last = !rest["has_more"].flag() && !request["after"].is_null();
        if (rest["has_more"].flag() && rest["next_after"].is_object()) {
            page.next = Json::object({{"after", rest["next_after"]},
                                      {"offset", request["offset"].integer() + std::ssize(page.records)}});
        }
        return page;
    }
};

} // namespace

std::unique_ptr<PhoenixClient> open_phoenix_client(PeerClient peer) {
    if (push(peer, "request:capabilities", Json::object())) {
        return std::make_unique<WebSocketClient>(std::move(peer));
    }
    return std::make_unique<HttpRoutesClient>(std::move(peer));
}

void open_phoenix_socket(PeerClient& peer, const std::string& code) {
    const std::string text = peer.ask_over_socket("?vsn=2.0.0&code=" + code, std::nullopt).value();
    if (wire::PhoenixFrame::parse(text).payload.parsed()["status"].optional_string() != "ok") {
        throw Error{Reason::invalid_code, "\"{}\" did not let us join the code's channel", peer.access().name}
            .with_hint("Have a new code made on that site.");
    }
}

} // namespace peersync::receive
