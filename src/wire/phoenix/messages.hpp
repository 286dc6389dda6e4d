// PhoenixKitSync's protocol names and describes tables as these functions do; docs/http-api.md has the
// details. Its HTTP routes and its WebSocket spell a column differently, so both spellings are always
// written, and either is read.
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

/// Returns the bare name of a table in `public`, and `schema.table` for any other.
std::string name_of(const policy::TableName& table);
policy::TableName table_named(std::string_view name);

/// Describes a column for both table-schema and the channel's response:schema. `type` is the column's type
/// below any domains, as SQL spells it.
Json column_to_json(const ColumnDescription& column, std::string_view type, bool in_primary_key);

/// Fills in the columns, the primary key and the definition from the `schema` member of either answer.
void read_schema(const Json& schema, TableDescription& table);

/// Fills in the columns and the definition of a table of which only the columns' names are known.
void take_column_names(const std::vector<std::string>& names, TableDescription& table);

/// Whether the sender left a column's type unnamed, as it does for a type that is not built in and may do for
/// an array's elements.
bool is_unnamed(std::string_view type);

/// Returns the type without its modifier, as in `character varying` or `timestamp with time zone[]`.
std::string bare_type(std::string_view type);

} // namespace peersync::wire::phoenix
