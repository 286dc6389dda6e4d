// What the JSON routes and the WebSocket channel say about tables. The gate must have admitted the request.
#pragma once

#include "send/gate/gate.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::send {

/// All that are on offer, without their columns.
std::vector<wire::TableDescription> offered_tables(Gate& gate);

/// By its name in PhoenixKit's protocol. Throws unless it is on offer.
wire::TableDescription described_table(Gate& gate, const std::string& name);

/// The member `schema` of an answer.
wire::Json schema_json(const wire::TableDescription& table);

std::int64_t exact_count(Gate& gate, const std::string& name);

/// One for each table: "empty", an MD5, or none for a large one. They tell of the rows, so they need approval
/// and spend a download.
std::vector<std::optional<std::string>> checksums(Gate& gate,
                                                  const std::vector<wire::TableDescription>& tables);

} // namespace peersync::send
