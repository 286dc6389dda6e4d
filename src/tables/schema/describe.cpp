#include "tables/schema/describe.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <optimizer/plancat.h>
#include <storage/bufmgr.h>
#include <utils/ruleutils.h>
}

namespace peersync::tables {
namespace {

/// Up to here a summary counts the rows; beyond it a list of tables would be slow.
constexpr std::int64_t max_counted_bytes = std::int64_t{64} << 20U;
/// The same limit for a table whose size says nothing about its rows.
constexpr std::int64_t max_counted_rows = 1'000'000;

/// Like `gen_random_uuid()` and `CURRENT_DATE`.
bool holds_no_value(const Node* expression) {
    return IsA(expression, SQLValueFunction) ||
           (IsA(expression, FuncExpr) && reinterpret_cast<const FuncExpr*>(expression)->args == NIL);
}

std::optional<std::string> default_text(const pg::OpenRelation& table, const Column& column, bool is_masked) {
    Node* expression = column.has_default ? default_of(table, column) : nullptr;
    // Many rows of a masked column may hold just the default.
    if (expression == nullptr || (is_masked && !holds_no_value(expression))) {
        return std::nullopt;
    }
    const pg::CanonicalText canonical;
    const pg::LocalSettings settings;
    settings.restrict_search_path();
    return pg::from_server(pg::call(deparse_expression, expression, NIL, false, false));
}

wire::ColumnDescription describe_column(const pg::OpenRelation& table, const Column& column, bool is_masked) {
    const pg::ColumnType base = base_of(column.type);
    return {.name = column.name,
            .type = pg::type_name(column.type.type, column.type.modifier),
            .portable_type = portable_name(base.type),
            .modifier = base.modifier,
            .fields = field_names(base.type),
            .nullable = !column.not_null,
            .is_masked = is_masked,
            .default_expression = default_text(table, column, is_masked),
            .money_format = has_money(base.type) ? std::optional{money_format()} : std::nullopt,
            .is_generated = column.is_generated};
}

std::int64_t stored_bytes(const pg::OpenRelation& table) {
    if (!RELKIND_HAS_STORAGE(table.kind())) {
        return 0;
    }
    const std::int64_t blocks = pg::call(RelationGetNumberOfBlocksInFork, table.get(), MAIN_FORKNUM);
    const Oid toast = blocks == 0 ? InvalidOid : table->rd_rel->reltoastrelid;
    return blocks * BLCKSZ +
           (toast == InvalidOid ? 0 : stored_bytes(pg::OpenRelation{toast, AccessShareLock}));
}

wire::Json definition_of(const Source& source, const KnownTables& known) {
    std::vector<Oid> referable;
    for (const auto& [id, name] : known) {
        referable.push_back(id);
    }
    const pg::CanonicalText canonical;
    const pg::AsExtensionOwner owner;
    return pg::query_value<wire::Json>("SELECT peersync.table_definition($1, $2, $3)", source.table,
                                       source.hidden_partitions, referable);
}

bool has_more_rows_than(const Source& source, std::int64_t count) {
    pg::Select select = select_from(source, "");
    select.sql += fmt::format(" OFFSET {} LIMIT 1", count);
    return pg::Cursor{select}.next().has_value();
}

void measure(wire::TableDescription& description, const ListedTable& listed, const Source& source) {
    // The size and the statistics of a table would tell how much is hidden.
    if (description.rows_hidden) {
        description.row_count = count_rows(source);
        return;
    }
    description.size_bytes = size_of(pg::OpenRelation{source.table, AccessShareLock});
    if (!listed.is_table || is_read_in_place(source.table)) {
        const bool is_counted = listed.is_table && description.size_bytes <= max_counted_bytes;
        description.row_count = is_counted ? count_rows(source) : estimate_rows(source);
        return;
    }
    // The rows are compressed or elsewhere. The planner may then be far off either way, and the size is taken
    // to be that of as many rows of the usual width.
    const std::int64_t estimate = estimate_rows(source);
    const bool is_large = estimate > max_counted_rows && has_more_rows_than(source, max_counted_rows);
    description.row_count = is_large ? estimate : count_rows(source);
    const std::int64_t width = pg::call(get_relation_data_width, source.table, nullptr);
    description.size_bytes = std::max(description.size_bytes, description.row_count * width);
}

} // namespace

std::int64_t size_of(const pg::OpenRelation& table) {
    std::int64_t bytes = 0;
    for (const Oid part : pg::with_storage(table.id(), AccessShareLock)) {
        bytes += stored_bytes(pg::OpenRelation{part, NoLock});
    }
    return bytes;
}

wire::TableDescription describe(const ListedTable& listed, const Source& source, wire::Depth depth,
                                const KnownTables& known) {
    const pg::OpenRelation table{source.table, AccessShareLock};
    wire::TableDescription description{.name = listed.name, .rows_hidden = hides_rows(source)};
    for (const Oid parent : listed.depends_on) {
        if (const auto found = known.find(parent); found != known.end()) {
            description.depends_on.push_back(found->second);
        }
    }
    std::ranges::sort(description.depends_on);

    // A materialized view without data cannot even be counted.
    const bool has_rows = RelationIsPopulated(table.get());
    if (depth == wire::Depth::summary) {
        if (has_rows) {
            measure(description, listed, source);
        }
        return description;
    }
    description.row_count = description.rows_hidden || !has_rows ? 0 : estimate_rows(source);
    const std::vector<Column> columns = visible_columns(source, table);
    for (const Column& column : columns) {
        description.columns.push_back(describe_column(table, column, source.masks.contains(column.name)));
    }
    if (const std::vector<Key> keys = keys_of(table);
        !keys.empty() && keys.front().is_primary && is_key_to_reader(source, keys.front().columns)) {
        description.primary_key = names_of(keys.front().columns);
    }
    if (depth == wire::Depth::definition) {
        description.definition = definition_of(source, known);
    }
    return description;
}

} // namespace peersync::tables
