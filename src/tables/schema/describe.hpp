#pragma once

#include "pg/catalog/relation.hpp"
#include "tables/schema/listing.hpp"
#include "tables/schema/source.hpp"
#include "wire/stream/stream_messages.hpp"

#include <map>

namespace peersync::tables {

/// In bytes, with partitions and TOAST but without indexes.
std::int64_t size_of(const pg::OpenRelation& table);

/// The names of all tables that the reader may learn of.
using KnownTables = std::map<Oid, policy::TableName>;

/// With the current user's rights. References to tables that are not `known` stay out of it.
wire::TableDescription describe(const ListedTable& listed, const Source& source, wire::Depth depth,
                                const KnownTables& known);

} // namespace peersync::tables
