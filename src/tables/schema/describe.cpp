#include "tables/schema/describe.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <storage/bufmgr.h>
#include <utils/ruleutils.h>
}

namespace peersync::tables {
namespace {

/// Up to here a summary counts the rows; beyond it a list of tables would be slow.
constexpr std::int64_t max_counted_bytes = std::int64_t{64} << 20U;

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
            .default_expression = default_text(table, column, is_masked)};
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

} // namespace

std::int64_t size_of(const pg::OpenRelation& table) {
    if (table.kind() != RELKIND_PARTITIONED_TABLE) {
        return stored_bytes(table);
    }
    std::int64_t bytes = 0;
    for (const Oid part : pg::with_descendants(table.id(), AccessShareLock)) {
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

    // The size and the statistics of a table would tell how much is hidden.
    if (depth == wire::Depth::summary) {
        description.size_bytes = description.rows_hidden ? 0 : size_of(table);
        const bool counted =
            description.rows_hidden || (description.size_bytes <= max_counted_bytes && listed.is_table);
        description.row_count = counted ? count_rows(source) : estimate_rows(source);
        return description;
    }
    description.row_count = description.rows_hidden ? 0 : estimate_rows(source);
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
