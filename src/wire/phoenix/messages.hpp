// Tables and columns in the protocol of PhoenixKitSync, "kit" for short. docs/http-api.md describes it.
#pragma once

#include "wire/common/table_description.hpp"

namespace peersync::wire::phoenix {

constexpr std::string_view list_route = "api/list-tables";
constexpr std::string_view schema_route = "api/table-schema";
constexpr std::string_view records_route = "api/table-records";
constexpr std::string_view pull_route = "api/pull-data";

constexpr std::int64_t max_preview_rows = 100;
constexpr std::int64_t max_channel_rows = 1000;
constexpr std::size_t max_ids = 1000;

/// Bare in `public`, else `schema.table`.
std::string name_of(const policy::TableName& table);
policy::TableName table_named(std::string_view name);

/// A column with the members of both table-schema and the channel's response:schema. `type` is its type below
/// any domains, as SQL spells it.
Json column_to_json(const ColumnDescription& column, std::string_view type, bool in_primary_key);

/// Fills in the columns, the primary key and the definition from either of those answers' `schema`.
void read_schema(const Json& schema, TableDescription& table);

/// Whether read_schema() was not told a column's type: one that is not built in, or an array's elements.
bool is_unnamed(std::string_view type);

/// Without its modifier: `character varying`, `timestamp with time zone[]`.
std::string bare_type(std::string_view type);

} // namespace peersync::wire::phoenix
