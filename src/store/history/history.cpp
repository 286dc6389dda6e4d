#include "store/history/history.hpp"

#include "policy/secret.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

using wire::Json;

/// A filter is never cut short, since an admin approves what it says.
Json whole_filter(const std::optional<std::string>& text) {
    return text ? Json(storable(*text, std::string::npos)) : Json();
}

Json transfers_to_json(const std::vector<Transfer>& transfers) {
    Json list = Json::array();
    std::int64_t position = 0;
    for (const Transfer& transfer : transfers) {
        Json json = Json::object({{"position", ++position},
                                  {"uuid", transfer.uuid},
                                  {"table_name", storable(transfer.table_name)},
                                  {"filter", whole_filter(transfer.filter)},
                                  {"columns", transfer.columns},
                                  {"records_requested", transfer.records_requested},
                                  {"records_transferred", transfer.records},
                                  {"bytes_transferred", transfer.bytes}});
        if (const std::optional<RowCounts>& counts = transfer.counts) {
            json.set("created", counts->created)
                .set("updated", counts->updated)
                .set("skipped", counts->skipped)
                .set("deleted", counts->deleted)
                .set("failed", counts->failed)
                .set("triggers_skipped", counts->triggers_skipped);
        }
        if (transfer.write_path) {
            json.set("write_path", keyword_of(*transfer.write_path));
        }
        list.push_back(json);
    }
    return list;
}

} // namespace

Transfer::Transfer(std::string table) : uuid{policy::new_uuid()}, table_name{std::move(table)} {}

PullEntry::PullEntry(const Connection& connection)
    : uuid{policy::new_uuid()}, connection_id{connection.id}, connection_name{connection.name},
      flow{connection.direction == policy::Direction::sender ? Flow::send : Flow::receive} {}

Json PullEntry::to_json() const {
    Json json = Json::object({{"uuid", uuid},
                              {"provisional", provisional},
                              {"connection_id", connection_id},
                              {"connection_name", connection_name},
                              {"direction", keyword_of(flow)},
                              {"began", began.time_since_epoch().count()},
                              {"status", keyword_of(status)},
                              {"purpose", keyword_of(purpose)},
                              {"requester_ip", requester_address},
                              {"initiated_by", initiated_by},
                              {"label", label},
                              {"fingerprint", fingerprint},
                              {"filters", filters},
                              {"tables", transfers_to_json(transfers)}});
    if (strategy) {
        json.set("strategy", keyword_of(*strategy));
    }
    if (!left_out.empty()) {
        std::vector<std::string> lines(left_out.size());
        std::ranges::transform(left_out, lines.begin(),
                               [](const std::string& line) { return storable(line); });
        json.set("left_out", lines);
    }
    if (error) {
        // The detail may quote a row, which a monitor has no right to see.
        json.set("error_message", storable(error->message));
        json.set("error_reason", error->reason ? code_of(*error->reason) : error->sqlstate);
    }
    return json;
}

void record_pull(const Json& entry) {
    owner_query("SELECT peersync.record_pull($1)", entry);
}

void settle_pull(const PullEntry& entry) {
    owner_query("SELECT peersync.settle_pull($1)", entry.to_json());
}

bool has_running_pull(const Connection& connection) {
    return !owner_query_latest("SELECT FROM peersync.running_pull WHERE connection_id = $1 LIMIT 1",
                               connection.id)
                .empty();
}

} // namespace peersync::store
