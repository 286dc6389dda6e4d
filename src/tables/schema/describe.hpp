// This unit describes a table to a reader: its columns, key, size and definition. A description tells nothing
// of rows, columns or tables that the reader may not see.
#pragma once

#include "pg/catalog/relation.hpp"
#include "tables/schema/listing.hpp"
#include "tables/schema/source.hpp"
#include "wire/stream/stream_messages.hpp"

#include <map>

namespace peersync::tables {

/// Returns the bytes in the table's files here, with partitions and TOAST but without indexes. Zero means an
/// empty table only if pg::is_plain().
std::int64_t size_of(const pg::OpenRelation& table);

/// The names of all tables that the reader may learn of.
using KnownTables = std::map<Oid, policy::TableName>;

/// Works with the current user's rights, and leaves out references to tables that are not `known`.
wire::TableDescription describe(const ListedTable& listed, const Source& source, wire::Depth depth,
                                const KnownTables& known);

} // namespace peersync::tables
