// These structs hold what a sender says about a table that it offers. A name that comes from a peer is
// checked as it is read.
#pragma once

#include "policy/table_name.hpp"
#include "wire/common/json.hpp"

namespace peersync::wire {

struct ColumnDescription {
    std::string name;
    /// As SQL spells it, with its modifier.
    std::string type;
    /// The pg_type name of the built-in type below any domains, if its binary form means the same everywhere.
    std::optional<std::string> portable_type = {};
    std::int32_t modifier = -1;
    /// The field names of the composite types in it, since their text form goes by position.
    std::string fields = {};
    bool nullable = true;
    bool is_masked = false;
    std::optional<std::string> default_expression = {};
    /// For a column with money in it, a sample of how the sender prints money. Release 0.1.0 gives none.
    std::optional<std::string> money_format = {};
    /// Release 0.1.0 does not say whether a column is generated.
    std::optional<bool> is_generated = {};
    /// The connection has masks, and this new column is about to leave without one for the first time.
    bool is_unreviewed = false;
};

struct TableDescription {
    policy::TableName name;
    /// Empty in a summary.
    std::vector<ColumnDescription> columns = {};
    std::vector<std::string> primary_key = {};
    /// The offered tables that this one refers to.
    std::vector<policy::TableName> depends_on = {};
    std::int64_t row_count = 0;
    std::int64_t size_bytes = 0;
    bool requires_approval = false;
    /// The sender's policy may keep some of its rows back.
    bool rows_hidden = false;
    /// What it takes to create the table, if that was asked for.
    Json definition = {};
    /// It was not named, but `follow` leads to it.
    bool is_reached = false;

    static TableDescription from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

Json table_name_to_json(const policy::TableName& name);
policy::TableName table_name_from_json(const Json& json);

/// A name from a peer. Throws unless PostgreSQL could hold it in some encoding.
std::string identifier_from_json(const Json& json);

} // namespace peersync::wire
