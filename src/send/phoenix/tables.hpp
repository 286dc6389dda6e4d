// This unit describes, counts and sums tables for the routes and the WebSocket of PhoenixKitSync. The gate
// must have admitted the request, and is asked again before any result is returned.
#pragma once

#include "send/gate/gate.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::send {

/// The tables on offer, without their columns.
std::vector<wire::TableDescription> offered_tables(Gate& gate);

/// The table that has this name in PhoenixKitSync's protocol. Throws unless the table is on offer.
wire::TableDescription described_table(Gate& gate, const std::string& name);

/// The member `schema` of an answer.
wire::Json schema_json(const wire::TableDescription& table);

std::int64_t exact_count(Gate& gate, const std::string& name);

/// A checksum for each table: "empty", an MD5, or none for a large table. Checksums tell of the rows, so they
/// need approval and spend a download.
std::vector<std::optional<std::string>> checksums(Gate& gate,
                                                  const std::vector<wire::TableDescription>& tables);

/// The checksums that a request gets without asking for them. It is never charged or refused for these, so a
/// table has none if it needs approval or cannot be read, and none has any under a limit on downloads.
std::vector<std::optional<std::string>> free_checksums(Gate& gate,
                                                       const std::vector<wire::TableDescription>& tables);

} // namespace peersync::send
