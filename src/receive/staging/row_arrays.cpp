#include "receive/staging/row_arrays.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/plan/write_path.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <span>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/array.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>
}

namespace peersync::receive {
namespace {

/// The planner weighs each listed value once for every partition.
constexpr std::int64_t most_values_for_pruning = 100;
/// Without a list, another server would send, and lock, all its rows.
constexpr std::int64_t most_values_for_other_servers = 10'000;

/// Returns whether the type's datums are in the order of its values when they are read as signed integers.
bool is_integer_or_time(Oid type) {
    return tables::is_integer(type) || type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

std::string range_sql(const std::string& operand, const ArrayBuildState& values,
                      std::vector<pg::Value>& parameters) {
    const auto [lowest, highest] =
        std::ranges::minmax(std::span{values.dvalues, static_cast<std::size_t>(values.nelems)}, {},
                            [](Datum value) { return DatumGetInt64(value); });
    parameters.push_back({values.element_type, lowest, false});
    parameters.push_back({values.element_type, highest, false});
    return fmt::format("{0} OPERATOR(pg_catalog.>=) ${1} AND {0} OPERATOR(pg_catalog.<=) ${2}", operand,
                       parameters.size() - 1, parameters.size());
}

bool can_be_listed(const pg::ColumnType& type) {
    return pg::is_deterministic(type.collation) &&
           pg::call(lookup_type_cache, type.type, TYPECACHE_BTREE_OPFAMILY)->btree_opf != InvalidOid;
}

} // namespace

std::size_t max_statement_bytes() {
    // The upper limit keeps each array well below the largest size of a value.
    return std::clamp(static_cast<std::size_t>(work_mem), std::size_t{1024}, std::size_t{128} * 1024) * 1024;
}

RowArrays::RowArrays(const std::vector<pg::ColumnType>& types) {
    const pg::UsingMemory scope{memory_};
    for (const pg::ColumnType& type : types) {
        Column& column = columns_.emplace_back(Column{tables::base_of(type), {}});
        if (pg::call(get_array_type, column.type.type) == InvalidOid) {
            column.output = tables::exact_output_of(column.type.type);
        }
        column.values =
            pg::call(initArrayResult, column.output ? TEXTOID : column.type.type, memory_.get(), false);
    }
}

void RowArrays::add(const pg::RowView& row) {
    const pg::UsingMemory scope{memory_};
    for (std::size_t i = 0; i < columns_.size(); ++i) {
        Column& column = columns_[i];
        Datum value = row.values[i];
        if (column.output && !row.nulls[i]) {
            const pg::CanonicalText canonical;
            value = pg::call([&] { return CStringGetTextDatum(OutputFunctionCall(&*column.output, value)); });
        }
        column.has_null = column.has_null || row.nulls[i];
        pg::call(accumArrayResult, column.values, value, row.nulls[i], column.values->element_type,
                 memory_.get());
    }
    ++size_;
}

std::string RowArrays::bind(std::vector<pg::Value>& parameters) {
    std::vector<std::string> list;
    for (Column& column : columns_) {
        parameters.push_back({pg::call(get_array_type, column.values->element_type),
                              pg::call(makeArrayResult, column.values, memory_.get()), false});
        column.parameter = parameters.size();
        list.push_back(fmt::format("pg_catalog.unnest(${}){} AS c{}", column.parameter,
                                   column.output ? "::" + pg::type_name(column.type.type) : "", list.size()));
    }
    return fmt::format("(SELECT {})", joined(list));
}

std::vector<std::string> RowArrays::bounds_sql(const TablePlan& plan,
                                               const std::vector<tables::Column>& columns, std::size_t first,
                                               std::vector<pg::Value>& parameters) const {
    std::vector<std::string> listed;
    if (size_ <= most_values_for_pruning) {
        listed = pg::partition_key_columns(plan.partitions);
    }
    if (size_ <= most_values_for_other_servers && !columns.empty() && !foreign_partitions(plan).empty()) {
        listed.push_back(columns.front().name);
    }
    std::vector<std::string> bounds;
    for (std::size_t i = 0; i < columns.size(); ++i) {
        const Column& column = columns_[first + i];
        if (column.has_null || column.output) {
            continue;
        }
        const std::string name = "t." + pg::quoted(columns[i].name);
        if (std::ranges::count(listed, columns[i].name) > 0 && can_be_listed(column.type)) {
            bounds.push_back(
                tables::equality_sql(fmt::format("{}::{}", name, pg::type_name(column.type.type)),
                                     fmt::format("ANY (${})", column.parameter), {column.type.type}));
        } else if (is_integer_or_time(column.type.type)) {
            bounds.push_back(range_sql(name, *column.values, parameters));
        }
    }
    return bounds;
}

} // namespace peersync::receive
