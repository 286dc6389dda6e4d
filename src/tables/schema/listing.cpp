#include "tables/schema/listing.hpp"

#include "pg/catalog/role_scope.hpp"
#include "pg/sql/query.hpp"
#include "pg/sql/storage.hpp"

#include <algorithm>

extern "C" {
#include <access/transam.h>
#include <catalog/catalog.h>
#include <catalog/dependency.h>
#include <catalog/namespace.h>
#include <utils/lsyscache.h>
}

namespace peersync::tables {

std::vector<ListedTable> list_tables(Oid role) {
    const pg::AsExtensionOwner owner;
    std::vector<ListedTable> tables;
    pg::ExtensionStorage storage;
    for (const pg::Row& row : pg::query("SELECT * FROM peersync.users_tables($1)", role)) {
        if (storage.includes(row.get<Oid>("id"))) {
            continue;
        }
        tables.push_back({.id = row.get<Oid>("id"),
                          .name = {row.get<std::string>("schema_name"), row.get<std::string>("table_name")},
                          .is_table = row.get<bool>("is_table"),
                          .is_partition = row.get<bool>("is_partition"),
                          .is_readable = row.get<bool>("is_readable"),
                          .ancestors = row.get<std::vector<Oid>>("ancestors"),
                          .depends_on = row.get<std::vector<Oid>>("depends_on")});
    }
    return tables;
}

bool is_users_table(Oid table) {
    const bool is_candidate = pg::call([&] {
        const char kind = get_rel_relkind(table);
        const bool has_rows = kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE ||
                              kind == RELKIND_VIEW || kind == RELKIND_MATVIEW ||
                              kind == RELKIND_FOREIGN_TABLE;
        if (!has_rows || table < FirstNormalObjectId) {
            return false;
        }
        const char* schema = get_namespace_name(get_rel_namespace(table));
        return schema != nullptr && !IsReservedName(schema) && strcmp(schema, "information_schema") != 0 &&
               strcmp(schema, "peersync") != 0 &&
               getExtensionOfObject(RelationRelationId, table) == InvalidOid;
    });
    return is_candidate && !pg::ExtensionStorage{}.includes(table);
}

void require_one_table(const policy::TablePattern& pattern) {
    if (pattern.has_wildcard()) {
        throw Error{Reason::invalid_argument, "\"{}\" is a pattern, but one table is needed here",
                    pattern.text}
            .with_hint("Name the table in full.");
    }
}

ListedTable find_local_table(std::string_view name) {
    const auto pattern = policy::TablePattern::parse(name);
    require_one_table(pattern);
    const std::vector<ListedTable> tables = list_tables(GetUserId());
    std::vector<policy::TableName> names(tables.size());
    std::ranges::transform(tables, names.begin(), &ListedTable::name);
    const std::vector<std::size_t> found = policy::find_tables(pattern, names);
    if (found.empty()) {
        throw Error{Reason::table_not_found, "this database has no table \"{}\"", pattern.text}.with_hint(
            "sync_list_tables() shows the tables. Catalogs, temporary tables and extensions' tables are not "
            "among them.");
    }
    return tables[found.front()];
}

} // namespace peersync::tables
