// This unit tells where the rows of a table are kept. An extension may keep them in tables of its own, such
// as chunks and shards. Those belong to the table that users know: they are read and written only through it,
// so that its rules apply to them.
#pragma once

#include "pg/catalog/relation.hpp"

#include <map>
#include <optional>
#include <set>

namespace peersync::pg {

/// Recognizes the tables in which extensions keep their own data or other tables' rows.
///
/// The general sign is a schema that belongs to an extension. TimescaleDB and Citus also put such tables into
/// users' schemas, where nothing in PostgreSQL's catalogs marks them, so these two are asked.
class ExtensionStorage {
public:
    ExtensionStorage();

    [[nodiscard]] bool includes(Oid table);

private:
    [[nodiscard]] bool is_in_extension_schema(Oid table);
    [[nodiscard]] bool is_chunk(Oid table);

    Oid shard_test_;
    std::optional<std::set<Oid>> hypertables_;
    std::map<Oid, bool> schema_is_an_extensions_;
};

/// Returns the table with its partitions, or with the children that are an extension's storage, all locked.
std::vector<Oid> with_storage(Oid table, LOCKMODE lock);

/// Returns the table as SELECT, UPDATE and DELETE must name it to reach its own rows. Those include the rows
/// of partitions and of an extension's storage, but not those of users' child tables.
std::string own_rows_sql(Oid table);

/// Whether the table is known to be just what its heap files hold, or those of its partitions, with no
/// library loaded that could make it anything else. Only then do its size and its statistics tell about its
/// rows.
bool is_plain(Oid table);

} // namespace peersync::pg
