// This unit writes the INSERT, UPDATE or DELETE that makes some changes.
//
// Values are parameters, and every name has its schema. So the statement means the same under any search
// path, and the table's triggers keep seeing the caller's.
#pragma once

#include "pg/executor/write_statement.hpp"
#include "receive/staging/row_arrays.hpp"
#include "receive/write/sql/change_list.hpp"

#include <list>

namespace peersync::receive {

struct Statement {
    /// Returns whether a delete finds its rows by all their values, and so meets every copy of each.
    [[nodiscard]] bool deletes_by_values() const {
        return command == pg::Command::remove && !is_half_of_update && table->key.empty();
    }

    const SqlTable* table;
    pg::Command command;
    /// The changes of an insert must all set the same columns.
    std::span<const Change> changes;
    /// The statement deletes rows to be replaced, or inserts their new versions with all columns.
    bool is_half_of_update = false;
};

/// Collects the parameters of the statements that one SQL command is made of.
class StatementSql : pg::NonCopyable {
public:
    std::string of(const Statement& statement);
    /// Returns a query for the number of rows that a delete would meet.
    std::string count_of(const Statement& statement);

    [[nodiscard]] const std::vector<pg::Value>& parameters() const { return parameters_; }

private:
    /// One column of the subquery `v`, which has a row for each change.
    struct Input {
        enum class From { before, after, after_if_set, whether_set };

        const tables::Column* column;
        From from;
    };

    std::string insert(const Statement& statement);
    std::string update(const Statement& statement);
    /// Returns the subquery `v` for a delete, and its condition.
    std::pair<std::string, std::string> rows_to_delete(const Statement& statement);
    static std::vector<Input> old_values_of(const std::vector<tables::Column>& columns);
    std::string bind(const Statement& statement, const std::vector<Input>& inputs);
    std::string condition(const Statement& statement, const std::vector<tables::Column>& identity);

    std::list<RowArrays> arrays_;
    std::vector<pg::Value> parameters_;
};

} // namespace peersync::receive
