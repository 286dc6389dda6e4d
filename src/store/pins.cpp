#include "store/pins.hpp"

#include "store/own_tables.hpp"

namespace peersync::store {
namespace {

void update_setting(const Connection& connection, std::string_view setting,
                    const std::vector<std::string>& entries, const policy::Catalog& catalog) {
    // A pin that another transaction is deleting is no reason to hold up a migration.
    owner_query("DELETE FROM peersync.pin WHERE ctid = ANY (ARRAY("
                "SELECT ctid FROM peersync.pin WHERE connection_id = $1 AND setting = $2"
                " AND (entry <> ALL ($3) OR NOT EXISTS (SELECT FROM pg_class WHERE oid = relation))"
                " FOR UPDATE SKIP LOCKED))",
                connection.id, setting, entries);
    const policy::Pins pins = pins_of(connection, setting);
    for (const std::string& entry : entries) {
        const std::set<Oid> meant = hidden_by(policy::TablePattern::parse(entry), catalog, pins);
        owner_query("INSERT INTO peersync.pin SELECT $1, $2, $3, unnest($4)::regclass"
                    " EXCEPT SELECT * FROM peersync.pin WHERE connection_id = $1",
                    connection.id, setting, entry, std::vector<Oid>{meant.begin(), meant.end()});
    }
}

} // namespace

policy::Pins pins_of(const Connection& connection, std::string_view setting) {
    policy::Pins pins;
    for (const pg::Row& row : owner_query_latest(
             "SELECT entry, relation FROM peersync.pin WHERE connection_id = $1 AND setting = $2",
             connection.id, setting)) {
        pins[row.get<std::string>("entry")].insert(row.get<Oid>("relation"));
    }
    return pins;
}

void update_pins(const Connection& connection, const policy::Catalog& catalog) {
    update_setting(connection, "excluded_tables", connection.tables.excluded, catalog);
}

} // namespace peersync::store
