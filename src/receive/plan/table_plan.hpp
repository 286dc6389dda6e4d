// This unit plans how a sender's table goes into a table here: which columns are written, and what makes two
// rows the same row. A column that the sender has and the target lacks is an error, never dropped in silence.
#pragma once

#include "receive/plan/options.hpp"
#include "receive/plan/partial_key.hpp"
#include "tables/schema/columns.hpp"
#include "tables/values/value_decoder.hpp"
#include "wire/stream/stream_messages.hpp"

#include <functional>
#include <map>

namespace peersync::receive {

struct ColumnPlan {
    tables::Column target;
    wire::ColumnDescription source;
    tables::Form form;
    /// Every row has this value, in its canonical text, and the sender is not asked for the column.
    std::optional<std::string> constant = {};
};

enum class Matching { by_key, by_chosen_columns, by_whole_row };

/// Indexes into TablePlan::columns.
using Positions = std::vector<std::size_t>;

struct TablePlan {
    policy::TableName source_name;
    Oid target = InvalidOid;
    /// The target as results and messages name it.
    std::string label = {};
    /// The target, and all partitions below it.
    std::vector<Oid> partitions = {};
    /// These are in the order of the values in an incoming row. Constants come last.
    std::vector<ColumnPlan> columns = {};

    /// The target's own key; empty if it has none among the columns.
    Positions key = {};
    /// This is set if rows match by all their values although the target has a key.
    std::optional<PartialKey> partial_key = {};
    Matching matching = Matching::by_whole_row;
    Positions match_columns = {};
    /// The sender's primary key promises that no two rows match alike.
    bool matches_are_distinct = false;

    /// A row here is updated only if the incoming one has a greater value in this column.
    std::optional<std::size_t> version = {};
    /// Records, unlike a sender's rows, may lack columns. Each then starts with a value that says which.
    bool is_of_records = false;
    std::optional<wire::Condition> filter = {};
    /// The part of the table that a step takes. It is about match columns only, and `filter` includes it.
    std::optional<wire::Condition> range = {};
    /// The sender's guess at how many rows will come; zero if it has none.
    std::int64_t expected_rows = 0;
    /// The large objects that have another OID here, by the sender's. It is filled before the first row
    /// arrives.
    const std::map<Oid, Oid>* renumbered_large_objects = nullptr;
    /// With `follow`, rows arrive that the filter does not pick.
    bool exceeds_filter = false;
    /// Only `follow` brought the table in, so nothing says which rows it should lack.
    bool is_reached = false;

    [[nodiscard]] std::optional<std::size_t> position_of(std::string_view column) const;
    [[nodiscard]] std::span<const ColumnPlan> sent_columns() const;
    [[nodiscard]] bool has_partition(Oid partition) const;
    [[nodiscard]] std::vector<tables::Column> columns_at(const Positions& positions) const;
    /// Returns the columns that name a row in a message.
    [[nodiscard]] const Positions& label_columns() const {
        return matching == Matching::by_chosen_columns ? match_columns : key;
    }
};

struct PlanOptions {
    /// The sender's name, for messages.
    std::string sender;
    std::vector<std::string> omitted_columns = {};
    /// The columns to match by, as the user typed them.
    std::vector<std::string> match_on = {};
    std::map<std::string, std::string> constants = {};
    std::optional<std::string> version_column = {};
    std::function<tables::Form(const wire::ColumnDescription&)> form_of = {};
};

/// Throws if the target cannot take the sender's columns, or is no table that may be written.
TablePlan plan_table(const wire::TableDescription& source, Oid target, const PlanOptions& wishes);

wire::TableRequest request_for(const TablePlan& plan);

/// Returns whether a tree has so many partitions that an import locks only those that it reads or writes.
bool are_many_partitions(const std::vector<Oid>& tree);

/// Returns the name among `names` that a user means by `typed`, if there is just one.
std::optional<std::string> column_meant(std::string_view typed, const std::vector<std::string>& names);

} // namespace peersync::receive
