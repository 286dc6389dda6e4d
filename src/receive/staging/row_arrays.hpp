// This unit passes rows to a statement as parameters, one array for each column.
//
// Unlike a row store, a parameter reaches every place that an extension may send the statement to.
#pragma once

#include "pg/core/value.hpp"
#include "receive/plan/table_plan.hpp"

struct ArrayBuildState;

namespace peersync::receive {

/// Returns how much memory the rows for one statement may take, which goes by work_mem.
std::size_t max_statement_bytes();

class RowArrays : pg::NonCopyable {
public:
    explicit RowArrays(const std::vector<pg::ColumnType>& types);

    /// Copies the row.
    void add(const pg::RowView& row);

    [[nodiscard]] std::int64_t size() const { return size_; }
    [[nodiscard]] std::size_t bytes() const { return memory_.bytes(); }

    /// Appends the arrays to `parameters`, and returns a subquery for the rows with the columns c0, c1 and so
    /// on. Its values are of the types below any domains. Add no row afterwards.
    std::string bind(std::vector<pg::Value>& parameters);

    /// Returns conditions that hold for each row `t` of the target whose `columns` equal the arrays from
    /// `first` on. They add nothing to such a join, but let the planner leave out partitions, chunks and
    /// remote rows. Call bind() first.
    std::vector<std::string> bounds_sql(const TablePlan& plan, const std::vector<tables::Column>& columns,
                                        std::size_t first, std::vector<pg::Value>& parameters) const;

private:
    struct Column {
        pg::ColumnType type;
        /// There are no arrays of arrays, so the values of an array type travel as text.
        std::optional<FmgrInfo> output;
        ArrayBuildState* values = nullptr;
        bool has_null = false;
        std::size_t parameter = 0;
    };

    pg::Memory memory_;
    std::vector<Column> columns_;
    std::int64_t size_ = 0;
};

} // namespace peersync::receive
