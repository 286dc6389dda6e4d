#include "receive/write/sql/statement_sql.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "tables/schema/condition_sql.hpp"

#include <algorithm>
#include <map>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

/// The first column of `v` is the ordinal, so that there is one even for a table without columns.
std::string input_sql(std::size_t input) {
    return fmt::format("v.c{}", 1 + input);
}

} // namespace

std::string StatementSql::of(const Statement& statement) {
    switch (statement.command) {
    case pg::Command::insert: return insert(statement);
    case pg::Command::update: return update(statement);
    case pg::Command::remove: break;
    }
    const auto [rows, condition] = rows_to_delete(statement);
    return fmt::format("DELETE FROM {} t USING {} v WHERE {}",
                       pg::own_rows_sql(statement.table->target.plan.target), rows, condition);
}

std::string StatementSql::count_of(const Statement& statement) {
    const auto [rows, condition] = rows_to_delete(statement);
    return fmt::format("SELECT pg_catalog.count(*) FROM {} t WHERE EXISTS (SELECT FROM {} v WHERE {})",
                       pg::own_rows_sql(statement.table->target.plan.target), rows, condition);
}

std::string StatementSql::insert(const Statement& statement) {
    std::vector<Input> inputs;
    std::vector<std::string> names;
    std::vector<std::string> values;
    for (const tables::Column& column : statement.table->columns) {
        if (statement.is_half_of_update || statement.changes.front().sets(column.number)) {
            names.push_back(column.name);
            values.push_back(input_sql(inputs.size()));
            inputs.push_back({&column, Input::From::after});
        }
    }
    const bool sets_identity =
        std::ranges::any_of(inputs, [](const Input& input) { return input.column->is_identity; });
    return fmt::format("INSERT INTO {} {}{} SELECT {} FROM {} v",
                       pg::quoted(pg::table_name(statement.table->target.plan.target)),
                       names.empty() ? "" : '(' + pg::quoted_list(names) + ')',
                       sets_identity ? " OVERRIDING SYSTEM VALUE" : "", joined(values),
                       bind(statement, inputs));
}

std::string StatementSql::update(const Statement& statement) {
    const SqlTable& table = *statement.table;
    const TablePlan& plan = table.target.plan;
    const std::vector<tables::Column> identity = plan.columns_at(plan.match_columns);
    std::vector<Input> inputs = old_values_of(identity);
    std::map<std::string, std::string> values;
    for (const tables::Column& column : table.watched_columns) {
        values[column.name] = column.is_generated ? "DEFAULT" : "t." + pg::quoted(column.name);
    }
    for (const tables::Column& column : table.columns) {
        const auto setting = static_cast<std::size_t>(std::ranges::count_if(
            statement.changes, [&](const Change& change) { return change.sets(column.number); }));
        if (setting == statement.changes.size()) {
            values[column.name] = input_sql(inputs.size());
            inputs.push_back({&column, Input::From::after});
        } else if (setting > 0) {
            // A value that stays is not sent along, and a large one is not stored again.
            values[column.name] = fmt::format("CASE WHEN {} THEN {} ELSE t.{} END", input_sql(inputs.size()),
                                              input_sql(inputs.size() + 1), pg::quoted(column.name));
            inputs.push_back({&column, Input::From::whether_set});
            inputs.push_back({&column, Input::From::after_if_set});
        }
    }
    std::vector<std::string> assignments;
    assignments.reserve(values.size());
    for (const auto& [name, value] : values) {
        assignments.push_back(fmt::format("{} = {}", pg::quoted(name), value));
    }
    const std::string rows = bind(statement, inputs);
    return fmt::format("UPDATE {} t SET {} FROM {} v WHERE {}", pg::own_rows_sql(plan.target),
                       joined(assignments), rows, condition(statement, identity));
}

std::pair<std::string, std::string> StatementSql::rows_to_delete(const Statement& statement) {
    const SqlTable& table = *statement.table;
    const TablePlan& plan = table.target.plan;
    std::vector<tables::Column> identity = statement.deletes_by_values() ? table.columns : table.key;
    if (statement.is_half_of_update) {
        identity = plan.columns_at(plan.match_columns);
    }
    const std::string rows = bind(statement, old_values_of(identity));
    return {rows, condition(statement, identity)};
}

std::vector<StatementSql::Input> StatementSql::old_values_of(const std::vector<tables::Column>& columns) {
    std::vector<Input> inputs(columns.size());
    std::ranges::transform(columns, inputs.begin(), [](const tables::Column& column) {
        return Input{&column, Input::From::before};
    });
    return inputs;
}

std::string StatementSql::bind(const Statement& statement, const std::vector<Input>& inputs) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    for (const Input& input : inputs) {
        types.push_back(input.from == Input::From::whether_set ? pg::ColumnType{BOOLOID}
                                                               : input.column->type);
    }
    RowArrays& arrays = arrays_.emplace_back(types);
    const pg::RowView row = pg::RowView::allocate(types.size());
    for (const Change& change : statement.changes) {
        row.set(0, Int64GetDatum(change.ordinal));
        for (std::size_t i = 0; i < inputs.size(); ++i) {
            const AttrNumber column = inputs[i].column->number;
            if (inputs[i].from == Input::From::whether_set) {
                row.set(1 + i, BoolGetDatum(change.sets(column)));
            } else if (inputs[i].from == Input::From::after_if_set && !change.sets(column)) {
                row.set(1 + i, 0, true);
            } else {
                row.copy(1 + i, inputs[i].from == Input::From::before ? change.before : change.after,
                         column - 1);
            }
        }
        arrays.add(row);
    }
    return arrays.bind(parameters_);
}

/// The identity's values are the first inputs that were bound last.
std::string StatementSql::condition(const Statement& statement, const std::vector<tables::Column>& identity) {
    std::vector<std::string> conditions =
        arrays_.back().bounds_sql(statement.table->target.plan, identity, 1, parameters_);
    std::vector<std::string> here;
    std::vector<std::string> given;
    for (const tables::Column& column : identity) {
        given.push_back(input_sql(here.size()));
        here.push_back("t." + pg::quoted(column.name));
        if (!statement.deletes_by_values()) {
            conditions.push_back(tables::equality_sql(here.back(), given.back(), column.type));
        }
    }
    if (statement.deletes_by_values()) {
        // Text tells 1.0 from 1.00 and NULL from a value, and types without an equality operator have it too.
        conditions.push_back(
            fmt::format("ROW({})::pg_catalog.text OPERATOR(pg_catalog.=) ROW({})::pg_catalog.text",
                        joined(here), joined(given)));
    }
    return joined(conditions, " AND ");
}

} // namespace peersync::receive
