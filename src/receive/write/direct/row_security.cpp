#include "receive/write/direct/row_security.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/staging/row_rejector.hpp"

namespace peersync::receive {
namespace {

/// Commands go by their letters in pg_policy.
std::string policy_condition(const Target& target, std::string_view command, bool is_new_row) {
    const pg::CanonicalText canonical;
    const pg::AsExtensionOwner owner;
    // A statement obeys the policies as they are now, whatever its snapshot.
    return pg::query_latest("SELECT peersync.policy_condition($1, $2, $3::\"char\", $4)", target.plan.target,
                            target.rights.caller(), command, is_new_row)
        .at(0)
        .get<std::string>();
}

} // namespace

RowSecurity::RowSecurity(const Target& target, pg::Command command)
    : target_{target}, table_{target.plan.target, NoLock}, row_{pg::column_types(table_.shape())} {
    const pg::ActingAs caller{target.rights.caller(), pg::Confinement::none};
    switch (command) {
    case pg::Command::insert: new_row_allowed_.emplace(query_for(policy_condition(target, "a", true))); break;
    case pg::Command::remove:
        old_row_allowed_.emplace(query_for(policy_condition(target, "d", false)));
        break;
    case pg::Command::update:
        old_row_allowed_.emplace(query_for(policy_condition(target, "w", false)));
        new_row_allowed_.emplace(
            query_for(policy_condition(target, "w", true) + " AND " + policy_condition(target, "r", false)));
        break;
    }
}

pg::Select RowSecurity::query_for(const std::string& condition) {
    std::vector<std::string> columns;
    for (const tables::Column& column : tables::columns_of(table_)) {
        columns.push_back(fmt::format("c{} AS {}", column.number - 1, pg::quoted(column.name)));
    }
    if (target_.plan.partitions.size() == 1) {
        columns.push_back(fmt::format("{}::pg_catalog.oid AS tableoid", table_.id()));
    }
    return {.sql = fmt::format("SELECT FROM (SELECT {} FROM candidate) AS {} WHERE {}", joined(columns),
                               pg::quoted(pg::table_name(table_.id()).name), condition),
            .stores = {{"candidate", &row_}}};
}

void RowSecurity::check(pg::Cursor& allowed, const pg::RowView& row) {
    const pg::ActingAs caller{target_.rights.caller(), pg::Confinement::none};
    row_.clear();
    row_.add(row);
    allowed.rewind();
    if (!allowed.next()) {
        throw row_security_violation(target_.plan);
    }
}

} // namespace peersync::receive
