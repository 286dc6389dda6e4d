#include "receive/write/row_security.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"

namespace peersync::receive {
namespace {

/// Commands go by their letters in pg_policy.
std::string policy_condition(const TableImport& table, std::string_view command, bool is_new_row) {
    const pg::CanonicalText canonical;
    const pg::AsExtensionOwner owner;
    return pg::query_value<std::string>("SELECT peersync.policy_condition($1, $2, $3::\"char\", $4)",
                                        table.plan.target, table.rights.caller(), command, is_new_row);
}

} // namespace

RowSecurity::RowSecurity(const TableImport& table, pg::Command command)
    : table_{table}, target_{table.plan.target, NoLock}, row_{pg::column_types(target_.shape())} {
    const pg::ActingAs caller{table.rights.caller(), pg::Confinement::none};
    switch (command) {
    case pg::Command::insert: new_row_allowed_.emplace(query_for(policy_condition(table, "a", true))); break;
    case pg::Command::remove: old_row_allowed_.emplace(query_for(policy_condition(table, "d", false))); break;
    case pg::Command::update:
        old_row_allowed_.emplace(query_for(policy_condition(table, "w", false)));
        new_row_allowed_.emplace(
            query_for(policy_condition(table, "w", true) + " AND " + policy_condition(table, "r", false)));
        break;
    }
}

pg::Select RowSecurity::query_for(const std::string& condition) {
    std::vector<std::string> columns;
    for (const tables::Column& column : tables::columns_of(target_)) {
        columns.push_back(fmt::format("c{} AS {}", column.number - 1, pg::quoted(column.name)));
    }
    return {.sql = fmt::format("SELECT FROM (SELECT {} FROM candidate) AS {} WHERE {}", joined(columns),
                               pg::quoted(pg::table_name(target_.id()).name), condition),
            .stores = {{"candidate", &row_}}};
}

void RowSecurity::check(pg::Cursor& allowed, const pg::RowView& row) {
    const pg::ActingAs caller{table_.rights.caller(), pg::Confinement::none};
    row_.clear();
    row_.add(row);
    allowed.rewind();
    if (!allowed.next()) {
        // Without a reason it counts as PostgreSQL's own error about a row.
        Error error{Reason::permission_denied,
                    "a change violates the row-level security policy of table \"{}\"", table_.plan.label};
        error.reason.reset();
        throw std::move(error);
    }
}

} // namespace peersync::receive
