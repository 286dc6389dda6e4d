#include "receive/plain/server_tables.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "tables/schema/types.hpp"

#include <charconv>

extern "C" {
#include <access/transam.h>
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

using wire::Json;

/// The types of some tables, as peersync.plain_types() lists them.
class ServerTypes {
public:
    ServerTypes(ServerLink& link, const std::string& tables) : link_{link} {
        for (const Json& type : link.call("plain_types", {tables})) {
            types_.emplace(type["id"].string(), type);
        }
    }

    /// Adds what follows from its type to a column as peersync.plain_tables() gives it.
    ServerColumn complete(Json& column) {
        Json base = type_with(column["type_id"].string());
        for (int depth = 0; base["kind"].string() == "d"; ++depth) {
            column.set("modifier", base["modifier"]);
            base = parts_of(base, depth).at(0);
        }
        column.set("portable_type", portable_name_of(base)).set("fields", fields_of(base, 0));
        if (has_money(base, 0)) {
            column.set("money_format", money_format());
        }
        return {.base_type = base["name"].string(),
                .operator_schema = always_quoted(base["operator_schema"].string()),
                .is_array = base["is_array"].boolean(),
                .has_collation = column["has_collation"].boolean()};
    }

private:
    /// The OIDs of built-in types are the same on every server.
    static std::optional<std::string> portable_name_of(const Json& type) {
        const std::string id = type["id"].string();
        Oid number = InvalidOid;
        std::from_chars(id.data(), id.data() + id.size(), number);
        return number < FirstGenbkiObjectId ? tables::portable_name(number) : std::nullopt;
    }

    [[nodiscard]] const Json& type_with(const std::string& id) const {
        const auto found = types_.find(id);
        return found != types_.end() ? found->second : throw link_.malformed_answer();
    }

    [[nodiscard]] std::vector<Json> parts_of(const Json& type, int depth) const {
        constexpr int max_depth = 100;
        pg::check_for_interrupts();
        if (depth > max_depth) {
            throw link_.malformed_answer();
        }
        std::vector<Json> parts;
        for (const std::string& id : type["parts"].strings()) {
            parts.push_back(type_with(id));
        }
        return parts;
    }

    /// The same text as tables::field_names() makes.
    [[nodiscard]] std::string fields_of(const Json& type, int depth) const {
        constexpr std::size_t max_bytes = std::size_t{1} << 20U;
        const std::vector<Json> parts = parts_of(type, depth);
        if (type["kind"].string() != "c") {
            const bool wraps = type["kind"].string() == "d" || type["is_array"].boolean();
            return wraps ? fields_of(parts.at(0), depth + 1) : "";
        }
        std::vector<std::string> fields = type["fields"].strings();
        for (std::size_t i = 0, bytes = 0; i < fields.size(); ++i) {
            fields[i] += fields_of(parts.at(i), depth + 1);
            if ((bytes += fields[i].size()) > max_bytes) {
                throw link_.malformed_answer();
            }
        }
        return '(' + joined(fields, ",") + ')';
    }

    [[nodiscard]] bool has_money(const Json& type, int depth) const {
        return type["id"].string() == std::to_string(MONEYOID) ||
               std::ranges::any_of(parts_of(type, depth),
                                   [&](const Json& part) { return has_money(part, depth + 1); });
    }

    const std::string& money_format() {
        if (!money_format_) {
            money_format_ = link_.call("plain_money_format").at(0)["value"].string();
        }
        return *money_format_;
    }

    ServerLink& link_;
    std::map<std::string, Json> types_;
    std::optional<std::string> money_format_;
};

ServerTable table_in(Json row, const ServerListing& listed, const ServerCatalog& catalog,
                     ServerTypes& types) {
    ServerTable table{.id = listed.id,
                      .rows_sql =
                          (row["has_users_children"].boolean() ? "ONLY " : "") + always_quoted(listed.name),
                      .description = {},
                      .columns = {}};
    for (Json& column : row["columns"].elements()) {
        table.columns.push_back(types.complete(column));
    }
    table.description = wire::TableDescription::from_json(row.set("depends_on", Json::array()));
    for (const std::string& id : listed.depends_on) {
        if (const auto parent = catalog.tables.find(id);
            parent != catalog.tables.end() && parent->second.is_readable) {
            table.description.depends_on.push_back(parent->second.name);
        }
    }
    std::ranges::sort(table.description.depends_on);
    return table;
}

/// Returns the tables that a pattern means, whether or not they may be read.
std::vector<const ServerListing*> meant_by(const policy::TablePattern& pattern,
                                           const ServerCatalog& catalog) {
    std::vector<const ServerListing*> candidates;
    std::vector<policy::TableName> names;
    for (const auto& [id, table] : catalog.tables) {
        if (table.is_table || !pattern.has_wildcard()) {
            candidates.push_back(&table);
            names.push_back(table.name);
        }
    }
    std::vector<const ServerListing*> meant;
    for (const std::size_t position : find_tables(pattern, names)) {
        meant.push_back(candidates[position]);
    }
    if (meant.empty() && !pattern.is_everything()) {
        throw Error{Reason::table_not_found, R"("{}" has no table "{}")", catalog.sender,
                    printable(pattern.text)}
            .with_hint("sync_list_tables({}) shows its tables.", pg::quoted_literal(catalog.sender));
    }
    if (!pattern.has_wildcard() && !meant.front()->is_readable) {
        throw Error{Reason::table_not_allowed, R"(the role of connection "{}" may not read table "{}")",
                    catalog.sender, printable(pg::quoted(meant.front()->name))}
            .with_hint("Grant it USAGE on the schema and SELECT on the table there.");
    }
    if (!pattern.has_wildcard() && meant.front()->is_only_on_primary) {
        throw Error{Reason::not_supported,
                    R"(table "{}" is unlogged, so standby "{}" does not have its rows)",
                    printable(pg::quoted(meant.front()->name)), catalog.sender}
            .with_hint("Pull it from the primary.");
    }
    return meant;
}

void report_left_out(std::string_view why, const std::vector<std::string>& tables) {
    if (!tables.empty()) {
        pg::report(pg::Level::notice,
                   fmt::format("{}, which are left out: {}", why, printable(joined(tables), 1000)));
    }
}

} // namespace

ServerCatalog::ServerCatalog(ServerLink& link) : sender{link.name()} {
    const Json reader = link.call("plain_reader").at(0);
    const auto set_of = [&](const std::string& member) {
        const std::vector<std::string> elements = reader[member].strings();
        return std::set<std::string>{elements.begin(), elements.end()};
    };
    usable_schemas = set_of("usable_schemas");
    const std::set<std::string> of_extensions = set_of("extensions_schemas");
    const std::set<std::string> unlockable = set_of("unlockable");
    const std::set<std::string> only_on_primary = set_of("only_on_primary");
    for (const Json& row : link.call("users_tables", {reader["id"].string()})) {
        const policy::TableName name{wire::identifier_from_json(row["schema_name"]),
                                     wire::identifier_from_json(row["table_name"])};
        if (!of_extensions.contains(name.schema)) {
            ids.emplace(name, row["id"].string());
            tables.emplace(row["id"].string(),
                           ServerListing{.id = row["id"].string(),
                                         .name = name,
                                         .is_table = row["is_table"].boolean(),
                                         .is_partition = row["is_partition"].boolean(),
                                         .is_readable = row["is_readable"].boolean(),
                                         .is_lockable = !unlockable.contains(row["id"].string()),
                                         .is_only_on_primary = only_on_primary.contains(row["id"].string()),
                                         .ancestors = row["ancestors"].strings(),
                                         .depends_on = row["depends_on"].strings()});
        }
    }
}

std::vector<ServerListing> ServerCatalog::select(const wire::TablesRequest& request,
                                                 std::vector<policy::TableName>& excluded) const {
    std::map<policy::TableName, const ServerListing*> meant;
    for (const policy::TablePattern& pattern : policy::parse_table_patterns(request.patterns)) {
        pg::check_for_interrupts();
        for (const ServerListing* table : meant_by(pattern, *this)) {
            meant.emplace(table->name, table);
        }
    }
    const auto holds_its_partitions = [&](const std::string& id) {
        const auto table = tables.find(id);
        return table != tables.end() && table->second.is_readable && meant.contains(table->second.name);
    };
    const std::vector<policy::TablePattern> exclusions = policy::parse_table_patterns(request.exclusions);
    std::vector<ServerListing> selected;
    std::vector<std::string> unreadable;
    std::vector<std::string> unlogged;
    for (const auto& [name, table] : meant) {
        if (table->is_partition && std::ranges::any_of(table->ancestors, holds_its_partitions)) {
            continue;
        }
        if (is_excluded(exclusions, name)) {
            excluded.push_back(name);
        } else if (!table->is_readable || table->is_only_on_primary) {
            (table->is_readable ? unlogged : unreadable).push_back(pg::quoted(name));
        } else {
            selected.push_back(*table);
        }
    }
    report_left_out(fmt::format(R"(the role of connection "{}" may not read these tables)", sender),
                    unreadable);
    report_left_out(fmt::format(R"(standby "{}" has no rows of these unlogged tables)", sender), unlogged);
    return selected;
}

const ServerListing& ServerCatalog::table_named(const policy::TableName& name) const {
    const auto found = ids.find(name);
    if (found == ids.end()) {
        throw Error{Reason::schema_changed, R"("{}" no longer has table "{}")", sender, pg::quoted(name)}
            .with_hint("Pull again.");
    }
    return tables.at(found->second);
}

std::optional<std::size_t> ServerTable::position_of(std::string_view column) const {
    const auto found = std::ranges::find(description.columns, column, &wire::ColumnDescription::name);
    return found == description.columns.end()
               ? std::nullopt
               : std::optional<std::size_t>{found - description.columns.begin()};
}

std::vector<ServerTable> describe_tables(ServerLink& link, const ServerCatalog& catalog,
                                         const std::vector<ServerListing>& listed) {
    ServerTypes types{link, ids_text(listed)};
    std::map<std::string, Json> rows;
    for (const Json& row : link.call("plain_tables", {ids_text(listed)})) {
        rows.emplace(row["id"].string(), row);
    }
    std::vector<ServerTable> described;
    for (const ServerListing& table : listed) {
        const auto row = rows.find(table.id);
        // Another table may have taken the name since it was listed, and the name is what queries go by.
        if (row == rows.end() || wire::table_name_from_json(row->second) != table.name) {
            throw Error{Reason::schema_changed, R"(table "{}" of "{}" was replaced during the pull)",
                        pg::quoted(table.name), link.name()}
                .with_hint("Pull again.");
        }
        described.push_back(table_in(row->second, table, catalog, types));
    }
    return described;
}

} // namespace peersync::receive
