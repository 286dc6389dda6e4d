// This unit describes a table as one reader may see it, and makes the queries on it. Every row, count and
// filter starts from a Source, so none of them can see a row or a value that the rules hide.
#pragma once

#include "pg/sql/cursor.hpp"
#include "tables/schema/columns.hpp"
#include "wire/common/condition.hpp"

#include <map>

namespace peersync::tables {

/// How a mask's SQL refers to the key.
constexpr std::string_view mask_key_parameter = "$1";

struct MaskedColumn {
    /// An expression of the column's type over the real row.
    std::string sql;
    /// The column is generated, and `sql` is over the masked row instead.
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
    /// If set, the source has only the rows whose `tableoid` and `ctid` are in this store.
    const pg::RowStore* slice = nullptr;
    /// If set, the source has only the rows on about this percentage of the table's pages.
    std::optional<double> sample_percent = {};
    /// If set, this store is read in place of the table. It has `tableoid`, `ctid` and the table's columns.
    const pg::RowStore* stand_in = nullptr;

    [[nodiscard]] bool is_whole() const {
        return hidden_partitions.empty() && conditions.empty() && masks.empty() && slice == nullptr &&
               !sample_percent;
    }
    bool operator==(const Source&) const = default;
};

/// Returns the table's columns without those that a mask omits.
std::vector<Column> visible_columns(const Source& source, const pg::OpenRelation& table);

/// Whether a key of the table is still one in what the reader sees.
bool is_key_to_reader(const Source& source, const std::vector<Column>& key);

/// `SELECT <select_list>` from the rows of the source that pass the filter. Columns go by their own names.
/// It runs with the current user's rights and row security, and the filter sees masked values only.
pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter = std::nullopt);

/// Like select_from(), but the list may name `tableoid` and `ctid`. Throws unless is_read_in_place().
pg::Select select_with_addresses(const Source& source, std::string_view select_list,
                                 const std::optional<wire::Condition>& filter);

/// A subquery with the source's columns, `tableoid` and `ctid`, whose one parameter is the mask key. It is no
/// security barrier, so that joins can use indexes: put no condition of a peer's on it. Throws unless
/// is_read_in_place().
std::string addressed_rows_sql(const Source& source);

/// Returns a condition that holds for the rows of a table which are in none of these partitions. The list
/// must also have the partitions below those that it has.
std::string outside_partitions_sql(Oid table, const std::vector<Oid>& partitions);

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// Returns the planner's guess, which costs no scan.
std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// Whether the source is one plain table under no rule. Planning a query on such a table tells nothing, and
/// costs more than reading a few rows.
bool is_read_as_stored(const Source& source);

/// Whether no extension steps in between a query and the files of the table or of its parts. Only then do
/// `tableoid` and `ctid` name a row. Where a library could step in, the planner is asked whether it does.
bool is_read_in_place(Oid table);

/// Whether the table may hold rows that the current user does not get from this source.
bool hides_rows(const Source& source);

} // namespace peersync::tables
