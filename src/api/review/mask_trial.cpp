#include "api/review/mask_trial.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

/// NOT NULL and domains go by single values, of which a few will do. Checks and indexes may fail on rare
/// rows.
constexpr std::int64_t rows_for_columns = 100;
constexpr std::int64_t rows_for_constraints = 100'000;
constexpr std::string_view constant_mask = R"({"constant": ...})";

/// Whether a query over `masked`, which has the rows with these columns of the table, finds a row.
bool finds_row(const pg::RowStore& rows, const pg::OpenRelation& table, const std::string& columns,
               const std::string& query) {
    const Oid reader = GetUserId();
    const pg::ActingAs owner{pg::can_become(reader, table.owner()) ? table.owner() : reader,
                             pg::Confinement::restricted};
    const pg::Select misfits{
        .sql = fmt::format("WITH masked ({}) AS NOT MATERIALIZED (TABLE sample) SELECT FROM ({}) AS found",
                           columns, query),
        .stores = {{"sample", &rows}}};
    return pg::Cursor{misfits}.next().has_value();
}

/// Throws `complaint` if the query finds a row among the first of the source.
void try_first_rows(const tables::Source& source, const pg::OpenRelation& table,
                    const std::vector<std::string>& columns, std::int64_t limit, const std::string& query,
                    const std::string& complaint, std::string_view example = constant_mask) {
    const std::string names = pg::quoted_list(columns);
    pg::Select select = select_from(source, names);
    select.sql += fmt::format(" LIMIT {}", limit);
    pg::Cursor rows{select};
    pg::RowStore sample{pg::column_types(rows.shape())};
    rows.drain_into(sample);
    if (finds_row(sample, table, names, query)) {
        throw Error{Reason::constraint_violation, "{}", complaint}.with_hint(
            R"(Use a mask whose values fit, such as {}, {{"sql": ...}} or "omit".)", example);
    }
}

void try_columns_and_constraints(const tables::Source& source, const pg::OpenRelation& table) {
    const std::vector<tables::Column> columns = visible_columns(source, table);
    // A row filter could make so small a trial read the whole table.
    tables::Source unfiltered = source;
    unfiltered.conditions.clear();
    std::vector<std::string> masked;
    std::vector<std::string> apart;
    for (const tables::Column& column : columns) {
        if (const auto mask = source.masks.find(column.name); mask != source.masks.end()) {
            masked.push_back(column.name);
            if (mask->second.keeps_keys) {
                apart.push_back(column.name);
            }
            // The cast raises the errors of a domain.
            try_first_rows(unfiltered, table, {column.name}, rows_for_columns,
                           fmt::format("SELECT FROM masked WHERE num_nulls(CAST({} AS {})) > {}",
                                       pg::quoted(column.name), pg::type_name(column.type.type),
                                       column.not_null ? 0 : 1),
                           fmt::format("column \"{}\" is NOT NULL, but would arrive as NULL", column.name));
        }
    }
    for (const pg::Row& trial : store::owner_query("SELECT * FROM peersync.trials_of_masks($1, $2, $3, $4)",
                                                   source.table, masked, names_of(columns), apart)) {
        const auto object = trial.get<std::string>("object");
        try_first_rows(source, table, trial.get<std::vector<std::string>>("inputs"), rows_for_constraints,
                       trial.get<std::string>("query"), "masked rows violate " + object,
                       object.starts_with("index") ? R"("hash")" : constant_mask);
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
        if (finds_row(batch, table, names, "SELECT FROM masked WHERE NOT (" + *fits + ')')) {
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
    try_columns_and_constraints(source, table);
    if (table.kind() == RELKIND_PARTITIONED_TABLE) {
        try_partition_bounds(source, table);
    }
}

} // namespace peersync::api
