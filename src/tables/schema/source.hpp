// A table as one reader may see it. Rows, counts and filters all start from here.
#pragma once

#include "pg/sql/cursor.hpp"
#include "tables/schema/columns.hpp"
#include "wire/common/condition.hpp"

#include <map>

namespace peersync::tables {

/// How a mask's SQL refers to the key.
constexpr std::string_view mask_key_parameter = "$1";

struct MaskedColumn {
    /// Of the column's type, over the real row.
    std::string sql;
    /// A generated column, whose `sql` is over the masked row instead.
    bool is_derived = false;
    /// To the reader there is no such column.
    bool is_omitted = false;
    /// Different values stay different, and none becomes NULL.
    bool keeps_keys = false;

    bool operator==(const MaskedColumn&) const = default;
};

struct Source {
    Oid table = InvalidOid;
    /// Partitions whose rows are left out, with all partitions below them.
    std::vector<Oid> hidden_partitions = {};
    /// What a row must meet, as SQL over its real values.
    std::vector<std::string> conditions = {};
    std::map<std::string, MaskedColumn> masks = {};
    std::string mask_key = {};
    /// If set, only the rows whose `tableoid` and `ctid` it has.
    const pg::RowStore* slice = nullptr;

    [[nodiscard]] bool is_whole() const {
        return hidden_partitions.empty() && conditions.empty() && masks.empty() && slice == nullptr;
    }
    bool operator==(const Source&) const = default;
};

/// Without those that are omitted.
std::vector<Column> visible_columns(const Source& source, const pg::OpenRelation& table);

/// Whether a key of the table is still one in what the reader sees.
bool is_key_to_reader(const Source& source, const std::vector<Column>& key);

/// `SELECT <select_list>` from the rows of the source that pass the filter. Columns go by their own names.
/// It runs with the current user's rights and row security, and the filter sees masked values only.
pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter = std::nullopt);

/// The `tableoid` and `ctid` of the rows that pass the filter.
pg::Select select_addresses(const Source& source, const wire::Condition& filter);

/// A subquery with the source's columns, `tableoid` and `ctid`, whose one parameter is the mask key. It is no
/// security barrier, so that joins can use indexes: put no condition of a peer's on it.
std::string addressed_rows_sql(const Source& source);

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// The planner's guess, which costs no scan.
std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// An ordinary table under no rule. Planning a query on it tells nothing, and costs more than a few rows do.
bool is_read_as_stored(const Source& source);

/// Whether the table may hold rows that the current user does not get from this source.
bool hides_rows(const Source& source);

} // namespace peersync::tables
