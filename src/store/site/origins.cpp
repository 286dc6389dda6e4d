#include "store/site/origins.hpp"

#include "pg/core/memory.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {

Origins origins_of(std::int64_t connection_id, OriginsOf what) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    Origins origins;
    for (const pg::Row& row :
         owner_query_latest("SELECT id, name, epoch, source_id, source_schema, source_name, is_copy, settled "
                            "FROM peersync.origin"
                            " WHERE connection_id = $1 AND starts_with(id, '2613.') = $2",
                            connection_id, what == OriginsOf::large_objects)) {
        const std::vector<pg::Value> values = row.values();
        const auto text = [&](std::size_t column) { return values[column].as<std::string>(); };
        origins[text(0)] = {text(1), text(2), text(3), {text(4), text(5)}, values[6].as<bool>(), text(7)};
    }
    return origins;
}

std::set<std::string> shared_with_others(std::int64_t connection_id) {
    std::set<std::string> ids;
    for (const pg::Row& row :
         owner_query_latest("SELECT id FROM peersync.origin WHERE connection_id = $1"
                            " INTERSECT SELECT id FROM peersync.origin WHERE connection_id <> $1",
                            connection_id)) {
        ids.insert(row.get<std::string>());
    }
    return ids;
}

void save_origins(std::int64_t connection_id, const Origins& before, const Origins& now) {
    std::array<std::vector<std::string>, 8> columns;
    for (const auto& [id, origin] : now) {
        if (const auto old = before.find(id); old == before.end() || old->second != origin) {
            const std::array<std::string, 8> row{id,
                                                 origin.name,
                                                 origin.epoch,
                                                 origin.source_id,
                                                 origin.source_name.schema,
                                                 origin.source_name.name,
                                                 origin.is_copy ? "t" : "f",
                                                 origin.settled};
            for (std::size_t i = 0; i < row.size(); ++i) {
                columns.at(i).push_back(row.at(i));
            }
        }
    }
    if (columns[0].empty() && before.size() == now.size()) {
        return;
    }
    owner_query_latest(
        "INSERT INTO peersync.origin SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7, $8::boolean[], $9)"
        " ON CONFLICT (id, connection_id) DO UPDATE"
        " SET (name, epoch, source_id, source_schema, source_name, is_copy, settled) = (excluded.name, "
        "excluded.epoch,"
        " excluded.source_id, excluded.source_schema, excluded.source_name, excluded.is_copy, "
        "excluded.settled)",
        connection_id, columns[0], columns[1], columns[2], columns[3], columns[4], columns[5], columns[6],
        columns[7]);
    std::vector<std::string> forgotten;
    for (const auto& [id, origin] : before) {
        if (!now.contains(id)) {
            forgotten.push_back(id);
        }
    }
    owner_query_latest("DELETE FROM peersync.origin WHERE connection_id = $1 AND id = ANY ($2)",
                       connection_id, forgotten);
}

} // namespace peersync::store
