#include "receive/phoenix/client.hpp"

#include "store/site/site.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/frame.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>
#include <map>
#include <set>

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

/// A sender lists a table once more for each relation of that name in another schema.
std::vector<wire::TableDescription> tables_in(const Json& answer, const std::string& count_member) {
    std::vector<wire::TableDescription> tables;
    std::set<policy::TableName> seen;
    for (const Json& entry : answer["tables"].elements()) {
        wire::TableDescription table{.name = phoenix::table_named(wire::identifier_from_json(entry["name"])),
                                     .row_count = entry[count_member].optional_integer().value_or(0),
                                     .size_bytes = entry["size_bytes"].optional_integer().value_or(0)};
        if (const Json parents = entry["depends_on"]; parents.is_array()) {
            std::ranges::transform(parents.strings(), std::back_inserter(table.depends_on),
                                   phoenix::table_named);
        }
        if (seen.insert(table.name).second) {
            tables.push_back(std::move(table));
        }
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
        std::vector<wire::TableDescription> tables = tables_in(listing(), "row_count");
        listed_counts_.clear();
        for (const wire::TableDescription& table : tables) {
            listed_counts_[phoenix::name_of(table.name)] = table.row_count;
        }
        return tables;
    }

    std::optional<Json> schema(const std::string& table) override {
        return mutable_peer().post(phoenix::schema_route, Json::object({{"table_name", table}}))["schema"];
    }

    /// Only a listing counts rows, and it makes the sender read its whole database. So the last listing's
    /// count is used for as long as the table still ends there.
    std::int64_t count(const std::string& table) override {
        if (!listed_counts_.contains(table) || !ends_at(table, listed_counts_.at(table))) {
            list();
        }
        if (!listed_counts_.contains(table)) {
            throw Error{Reason::schema_changed, "the sender no longer offers table \"{}\"", printable(table)};
        }
        return listed_counts_.at(table);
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

private:
    /// A sender that has registered with us keeps its own end pending until we ask for that end's status.
    Json listing() {
        const Json request = Json::object({{"include_checksums", false}});
        try {
            return mutable_peer().post(phoenix::list_route, request);
        } catch (const Error& error) {
            if (error.reason != Reason::permission_denied && error.reason != Reason::connection_not_active) {
                throw;
            }
        }
        mutable_peer().post(wire::connection_status_route,
                            Json::object({{"receiver_url", store::own_url_text()}}));
        return mutable_peer().post(phoenix::list_route, request);
    }

    /// Whether the table is known to have exactly `count` rows now.
    bool ends_at(const std::string& table, std::int64_t count) {
        const std::int64_t last_rows = count > 0 ? 1 : 0;
        try {
            return std::ssize(rows_at(table, count - last_rows, last_rows + 1).records) == last_rows;
        } catch (const Error& error) {
            // The sender fails on a table that has no key to order its rows by.
            if (error.reason != Reason::peer_failed) {
                throw;
            }
            return false;
        }
    }

    std::map<std::string, std::int64_t> listed_counts_;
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

/// These releases crash on request:schema. That ends the socket, and its code cannot be used again.
bool crashes_on_schema(const Json& capabilities) {
    const Json release = capabilities["phoenix_kit_version"];
    return release.is_string() && (release.string() == "0.1.0" || release.string() == "0.1.1");
}

class WebSocketClient final : public PhoenixClient {
public:
    WebSocketClient(PeerClient peer, const Json& capabilities)
        : PhoenixClient{std::move(peer)}, describes_tables_{!crashes_on_schema(capabilities)} {}

    std::vector<wire::TableDescription> list() override {
        return tables_in(Json::parse(ask("request:tables", Json::object())), "estimated_count");
    }

    std::optional<Json> schema(const std::string& table) override {
        if (!describes_tables_) {
            return std::nullopt;
        }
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

    bool describes_tables_;
};

} // namespace

std::unique_ptr<PhoenixClient> open_phoenix_client(PeerClient peer) {
    if (const std::optional<std::string> answer = push(peer, "request:capabilities", Json::object())) {
        return std::make_unique<WebSocketClient>(std::move(peer), Json::parse(*answer)["capabilities"]);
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
