#include "api/review/mask_trial.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

struct Demand {
    /// SQL over the masked row, which must not be false.
    std::string condition;
    std::string complaint;
};

std::vector<Demand> demands_on(const tables::Source& source, const std::vector<tables::Column>& columns) {
    std::vector<Demand> demands;
    std::vector<std::string> masked;
    for (const tables::Column& column : columns) {
        if (source.masks.contains(column.name)) {
            masked.push_back(column.name);
            // The cast raises the errors of a domain.
            demands.push_back(
                {fmt::format("num_nulls(CAST({} AS {})) <= {}", pg::quoted(column.name),
                             pg::type_name(column.type.type), column.not_null ? 0 : 1),
                 fmt::format("column \"{}\" is NOT NULL, but would arrive as NULL", column.name)});
        }
    }
    for (const pg::Row& check : store::owner_query("SELECT * FROM peersync.checks_on($1, $2, $3)",
                                                   source.table, masked, names_of(columns))) {
        demands.push_back(
            {check.get<std::string>("condition"),
             fmt::format("masked rows violate check constraint \"{}\"", check.get<std::string>("name"))});
    }
    return demands;
}

/// Whether some of the rows, which have these columns of the table, fail the condition.
bool any_fails(const pg::RowStore& rows, const pg::OpenRelation& table, const std::string& columns,
               const std::string& condition) {
    const Oid reader = GetUserId();
    const pg::ActingAs owner{pg::can_become(reader, table.owner()) ? table.owner() : reader,
                             pg::Confinement::restricted};
    const pg::Select misfits{
        .sql = fmt::format("SELECT FROM sample AS masked ({}) WHERE NOT ({})", columns, condition),
        .stores = {{"sample", &rows}}};
    return pg::Cursor{misfits}.next().has_value();
}

void try_first_rows(tables::Source source, const pg::OpenRelation& table) {
    const std::vector<tables::Column> columns = visible_columns(source, table);
    const std::string names = pg::quoted_list(names_of(columns));
    // A row filter could make the trial read the whole table.
    source.conditions.clear();
    pg::Select select = select_from(source, names);
    select.sql += " LIMIT 100";
    pg::Cursor rows{select};
    pg::RowStore sample{pg::column_types(rows.shape())};
    rows.drain_into(sample);
    for (const Demand& demand : demands_on(source, columns)) {
        if (any_fails(sample, table, names, demand.condition)) {
            throw Error{Reason::constraint_violation, "{}", demand.complaint}.with_hint(
                R"(Use a mask whose values fit, such as {{"constant": ...}}, {{"sql": ...}} or "omit".)");
        }
    }
}

/// A shifted key leaves the partitions only in the few rows near their ends, so this tries every row.
void try_partition_bounds(const tables::Source& source, const pg::OpenRelation& table) {
    constexpr std::int64_t batch_rows = 50'000;
    const std::vector<std::string> keys = pg::partition_key_columns(pg::partition_tree(source.table));
    const auto is_masked = [&](const std::string& key) { return source.masks.contains(key); };
    const auto is_omitted = [&](const std::string& key) {
        return is_masked(key) && source.masks.at(key).is_omitted;
    };
    if (std::ranges::none_of(keys, is_masked) || std::ranges::any_of(keys, is_omitted)) {
        return;
    }
    const auto fits = store::owner_value<std::optional<std::string>>(
        "SELECT peersync.room_in_partitions($1, $2)", source.table, source.hidden_partitions);
    if (!fits) {
        return;
    }
    const std::string names = pg::quoted_list(keys);
    pg::Cursor rows{select_from(source, names)};
    pg::RowStore batch{pg::column_types(rows.shape())};
    do {
        batch.clear();
        rows.for_each([&](const pg::RowView& row) {
            batch.add(row);
            return batch.size() < batch_rows;
        });
        if (any_fails(batch, table, names, *fits)) {
            throw Error{Reason::constraint_violation, "masked rows fit no partition"}.with_hint(
                R"(Give the partition key "keep" or a mask whose values fit, or add a default partition.)");
        }
    } while (!batch.empty());
}

} // namespace

void try_masks(const tables::Source& source) {
    if (source.masks.empty()) {
        return;
    }
    const pg::OpenRelation table{source.table, AccessShareLock};
    try_first_rows(source, table);
    if (table.kind() == RELKIND_PARTITIONED_TABLE) {
        try_partition_bounds(source, table);
    }
}

} // namespace peersync::api
