// This unit reads this database's schema as a list of objects, with all that is committed by now. The list
// has what any role could read in the catalogs, so a sender must narrow it before a peer sees it.
#pragma once

#include "pg/core/postgres.hpp"
#include "wire/stream/schema_objects.hpp"

#include <functional>
#include <set>

namespace peersync::tables {

/// Describes the tables and their parts, and whatever else is in `schemas` or in a schema that those objects
/// need.
std::vector<wire::SchemaObject> catalog_objects(const std::vector<Oid>& tables, std::set<std::string> schemas,
                                                bool with_code);

/// One database's answers to peersync.schema_objects() and peersync.schema_of_object().
struct CatalogQueries {
    std::function<std::vector<wire::SchemaObject>(const std::vector<std::string>& schemas)> objects_in;
    std::function<std::vector<std::string>(const std::vector<std::string>& ids)> schemas_of;
};

/// Does the same for any database.
std::vector<wire::SchemaObject> catalog_objects(const CatalogQueries& catalog, std::set<std::string> schemas);

/// Returns a text that is the same for as long as this database's OIDs mean the same objects.
std::string catalog_epoch();

/// Returns a digest of `context` and of the catalogs' state, which any DDL changes. It costs far less than
/// the list.
std::string catalog_stamp(const std::string& context = {});

/// Returns those of the ids that no object has. Throws for a text that is no id.
std::vector<std::string> dropped_among(const std::vector<std::string>& ids);

/// The parts of an object's id, as pg_depend has them.
struct ObjectId {
    /// Returns zeros for a text that is no id.
    static ObjectId parse(std::string_view id);
    [[nodiscard]] std::string text() const;
    /// Returns InvalidOid unless the object is a relation or one of its columns.
    [[nodiscard]] Oid relation() const;

    Oid catalog = InvalidOid;
    Oid object = InvalidOid;
    int column = 0;
};

/// Returns the tables that own a sequence or draw from it.
std::vector<Oid> tables_of_sequence(const wire::SchemaObject& sequence);
/// The same from the catalog. Returns nothing for a relation that is no sequence, or that is an extension's.
std::optional<std::vector<Oid>> tables_using(Oid sequence);

} // namespace peersync::tables
