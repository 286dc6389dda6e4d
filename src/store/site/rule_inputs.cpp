#include "store/site/rule_inputs.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/expression_names.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

using policy::TableName;
using Names = std::vector<std::string>;

constexpr std::string_view is_of_rule = "(connection_id, setting, entry, sql) = ($1, $2, $3, $4)";

/// Runs a statement whose first four parameters are the key of a rule.
template <class... Args>
pg::Rows rule_query(std::string_view sql, std::int64_t connection_id, const SqlRule& rule,
                    const Args&... args) {
    return owner_query(sql, connection_id, keyword_of(rule.setting), rule.entry, rule.sql, args...);
}

pg::Rows rows_of_rule(std::string_view table, std::int64_t connection_id, const SqlRule& rule) {
    return owner_query_latest(fmt::format("SELECT * FROM peersync.{} WHERE {}", table, is_of_rule),
                              connection_id, keyword_of(rule.setting), rule.entry, rule.sql);
}

std::vector<SqlRule> sql_rules_of(const Connection& connection) {
    std::vector<SqlRule> rules;
    for (const auto& [entry, sql] : connection.row_filters) {
        rules.push_back({BindingKind::row_filters, entry, sql});
    }
    for (const auto& [entry, mask] : connection.masks) {
        if (mask.kind == policy::MaskKind::sql) {
            rules.push_back({BindingKind::masks, entry, mask.text});
        }
    }
    return rules;
}

/// SQL that a newer PostgreSQL no longer parses stops exports by itself, and must not stop migrations.
pg::ExpressionNames names_or_none(const SqlRule& rule) {
    try {
        return pg::in_subtransaction([&] { return pg::names_in_expression(rule.sql); });
    } catch (const Error& error) {
        if (!error.sqlstate.starts_with("42")) {
            throw;
        }
        return {};
    }
}

/// The names without a qualifier in the rule's subqueries that are columns of `table`, sorted.
Names captured_by(Oid table, const pg::ExpressionNames& names) {
    std::set<std::string> captured;
    const Names columns = column_names_of({table})[table];
    for (const pg::ColumnUse& use : names.columns) {
        if (use.is_in_subquery && use.qualifier.empty() && std::ranges::count(columns, use.name) > 0) {
            captured.insert(use.name);
        }
    }
    return {captured.begin(), captured.end()};
}

void note_subquery_tables(std::int64_t connection_id, const SqlRule& rule, const pg::ExpressionNames& names) {
    for (const pg::TableUse& use : names.tables) {
        if (const Oid table = pg::table_with_name(use.table); table != InvalidOid) {
            rule_query(fmt::format("INSERT INTO peersync.subquery_table SELECT $1, $2, $3, $4, $5, $6"
                                   " WHERE NOT EXISTS (SELECT FROM peersync.subquery_table"
                                   " WHERE {} AND table_name = $5)",
                                   is_of_rule),
                       connection_id, rule, Names{use.table.schema, use.table.name},
                       captured_by(table, names));
        }
    }
}

/// A table or a column that a rule reads under its old name. A name is {schema, table[, column]}.
struct RenamedInput {
    [[nodiscard]] bool is_column() const { return old_name.size() == 3; }
    [[nodiscard]] TableName table() const { return {new_name[0], new_name[1]}; }

    /// Once a renamed table is dropped, the table that has its old name counts as its replacement. A renamed
    /// column can live on in a copy of its table, so only getting its name back ends the matter.
    [[nodiscard]] bool is_astray() const {
        return is_column() ? old_name[2] != new_name[2]
                           : old_name != new_name && pg::table_with_name(table()) != InvalidOid;
    }

    auto operator<=>(const RenamedInput&) const = default;

    Names old_name;
    Names new_name;
};

std::set<RenamedInput> renamed_inputs_of(std::int64_t connection_id, const SqlRule& rule) {
    std::set<RenamedInput> inputs;
    for (const pg::Row& row : rows_of_rule("renamed_input", connection_id, rule)) {
        inputs.insert({row.get<Names>("old_name"), row.get<Names>("new_name")});
    }
    return inputs;
}

RenamedInput after_change(RenamedInput input, const SchemaChange& change) {
    const auto table = change.after.find(pg::table_with_name(input.table()));
    if (table != change.after.end()) {
        input.new_name[0] = table->second.name.schema;
        input.new_name[1] = table->second.name.name;
        if (const auto& rename = change.column_rename; rename && input.is_column() &&
                                                       rename->tables.contains(table->first) &&
                                                       input.new_name[2] == rename->from) {
            input.new_name[2] = rename->to;
        }
    }
    return input;
}

/// The inputs that have their old names until the change. `covered` are the tables that the rule applies to.
std::vector<RenamedInput> inputs_touched_by(const SchemaChange& change, const pg::ExpressionNames& names,
                                            const std::set<Oid>& covered) {
    std::vector<RenamedInput> inputs;
    if (const auto& rename = change.column_rename) {
        for (const Oid id : rename->tables) {
            const TableName& table = change.before.at(id).name;
            if ((covered.contains(id) && names.may_read_own(rename->from)) ||
                names.may_read(table, rename->from)) {
                const Names name{table.schema, table.name, rename->from};
                inputs.push_back({name, name});
            }
        }
    } else {
        for (const pg::TableUse& use : names.tables) {
            const Names name{use.table.schema, use.table.name};
            inputs.push_back({name, name});
        }
    }
    return inputs;
}

void note_renames(std::int64_t connection_id, const SqlRule& rule, const std::vector<RenamedInput>& touched,
                  const SchemaChange& change) {
    const std::set<RenamedInput> stored = renamed_inputs_of(connection_id, rule);
    std::set<RenamedInput> before = stored;
    std::erase_if(before, [](const RenamedInput& input) { return !input.is_astray(); });
    for (const RenamedInput& input : touched) {
        // Whatever has the name of an input that is astray was never read by the rule.
        if (std::ranges::count(before, input.old_name, &RenamedInput::old_name) == 0) {
            before.insert(input);
        }
    }
    std::set<RenamedInput> after;
    for (const RenamedInput& input : before) {
        if (const RenamedInput next = after_change(input, change);
            next.is_column() ? next.is_astray() : next.old_name != next.new_name) {
            after.insert(next);
        }
    }
    for (const RenamedInput& input : stored) {
        if (after.erase(input) == 0) {
            rule_query(fmt::format("DELETE FROM peersync.renamed_input WHERE {} AND (old_name, new_name) = "
                                   "($5, $6)",
                                   is_of_rule),
                       connection_id, rule, input.old_name, input.new_name);
        }
    }
    for (const RenamedInput& input : after) {
        rule_query("INSERT INTO peersync.renamed_input VALUES ($1, $2, $3, $4, $5, $6)", connection_id, rule,
                   input.old_name, input.new_name);
    }
}

std::string dotted(Names name) {
    std::ranges::transform(name, name.begin(), [](const std::string& part) { return pg::quoted(part); });
    return joined(name, ".");
}

Error changed_input(const std::string& cause) {
    return Error{Reason::schema_changed, "{}", cause}.with_hint(
        "Mend its SQL with sync_update_connection(). If the SQL is right as it stands, take the entry out "
        "and "
        "put it back, in one transaction.");
}

} // namespace

void note_rule_inputs(const Connection& connection) {
    const std::vector<SqlRule> rules = sql_rules_of(connection);
    Names settings;
    Names entries;
    Names texts;
    for (const SqlRule& rule : rules) {
        settings.push_back(keyword_of(rule.setting));
        entries.push_back(rule.entry);
        texts.push_back(rule.sql);
        note_subquery_tables(connection.id, rule, names_or_none(rule));
    }
    for (const char* table : {"subquery_table", "renamed_input"}) {
        owner_query(fmt::format("DELETE FROM peersync.{} WHERE connection_id = $1"
                                " AND (setting, entry, sql) NOT IN (SELECT * FROM unnest($2, $3, $4))",
                                table),
                    connection.id, settings, entries, texts);
    }
}

void note_rule_inputs_across(const Connection& connection, const SchemaChange& change) {
    const std::vector<SqlRule> rules = sql_rules_of(connection);
    if (rules.empty() || !can_bind_names()) {
        return;
    }
    const RuleBindings bindings{connection, change.before};
    for (const SqlRule& rule : rules) {
        const pg::ExpressionNames names = names_or_none(rule);
        note_subquery_tables(connection.id, rule, names);
        const std::set<Oid> covered = hidden_by(tables_named_by(rule.setting, rule.entry), change.before,
                                                bindings.tables(rule.setting));
        note_renames(connection.id, rule, inputs_touched_by(change, names, covered), change);
    }
}

void require_same_inputs(std::int64_t connection_id, const SqlRule& rule) {
    for (const RenamedInput& input : renamed_inputs_of(connection_id, rule)) {
        if (input.is_astray()) {
            throw changed_input(fmt::format("it reads {} {}, which has been renamed to {}",
                                            input.is_column() ? "column" : "table", dotted(input.old_name),
                                            dotted(input.new_name)));
        }
    }
    const pg::ExpressionNames names = pg::names_in_expression(rule.sql);
    if (names.tables.empty()) {
        return;
    }
    for (const pg::Row& row : rows_of_rule("subquery_table", connection_id, rule)) {
        const auto name = row.get<Names>("table_name");
        Names moved;
        std::ranges::set_symmetric_difference(row.get<Names>("captured_columns"),
                                              captured_by(pg::table_with_name({name[0], name[1]}), names),
                                              std::back_inserter(moved));
        if (!moved.empty()) {
            throw changed_input(fmt::format("table {} has lost or gained a column {}, so that name in a "
                                            "subquery now means another table's column",
                                            dotted(name), pg::quoted(moved.front())));
        }
    }
}

} // namespace peersync::store
