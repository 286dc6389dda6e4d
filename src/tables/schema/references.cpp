#include "tables/schema/references.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/sql/query.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <access/htup_details.h>
#include <catalog/namespace.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_operator.h>
#include <lib/stringinfo.h>
#include <nodes/parsenodes.h>
#include <utils/builtins.h>
#include <utils/syscache.h>
#include <utils/typcache.h>
}

namespace peersync::tables {
namespace {

ReferenceEnd end_of(Oid table, const std::vector<std::string>& names) {
    const std::vector<Column> all = columns_of(pg::OpenRelation{table, AccessShareLock});
    ReferenceEnd end{.table = table, .columns = {}, .partitions = pg::partition_tree(table)};
    for (const std::string& name : names) {
        const Column* column = find_column(all, name);
        if (column == nullptr) {
            throw Error{Reason::schema_changed, "a foreign key changed while it was read"}.with_hint(
                "Try again.");
        }
        end.columns.push_back(*column);
    }
    return end;
}

ReferentialAction action_of(char code) {
    switch (code) {
    case FKCONSTR_ACTION_NOACTION: return ReferentialAction::no_action;
    case FKCONSTR_ACTION_RESTRICT: return ReferentialAction::restricts;
    default: return ReferentialAction::changes_child;
    }
}

FormData_pg_constraint constraint_row(Oid table, const std::string& name) {
    const Oid id = pg::call(get_relation_constraint_oid, table, pg::to_server(name), false);
    return pg::call([&] {
        HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(id));
        const FormData_pg_constraint row = *reinterpret_cast<Form_pg_constraint>(GETSTRUCT(tuple));
        ReleaseSysCache(tuple);
        return row;
    });
}

Oid equality_between(Oid left, Oid right) {
    return pg::call([&] {
        const Oid found =
            left == right
                ? lookup_type_cache(left, TYPECACHE_EQ_OPR)->eq_opr
                : OpernameGetOprid(list_make2(makeString(pstrdup("pg_catalog")), makeString(pstrdup("="))),
                                   left, right);
        return found != InvalidOid ? found : TextEqualOperator;
    });
}

} // namespace

bool ReferenceEnd::covers(Oid partition) const {
    return std::ranges::find(partitions, partition) != partitions.end();
}

bool ReferenceEnd::overlaps(Oid other) const {
    return covers(other) || std::ranges::count(pg::partition_ancestors(table), other) > 0;
}

std::vector<pg::ColumnType> ReferenceEnd::types() const {
    std::vector<pg::ColumnType> result(columns.size());
    std::ranges::transform(columns, result.begin(), &Column::type);
    return result;
}

std::vector<std::string> ReferenceEnd::columns_sql(std::string_view alias) const {
    std::vector<std::string> result;
    for (const Column& column : columns) {
        result.push_back(fmt::format("{}.{}", alias, pg::quoted(column.name)));
    }
    return result;
}

std::string Reference::match_sql(const std::vector<std::string>& parent_values,
                                 const std::vector<std::string>& child_values) const {
    std::vector<std::string> clauses;
    for (std::size_t i = 0; i < operators.size(); ++i) {
        StringInfo clause = pg::call(makeStringInfo);
        const pg::ColumnType& type = parent.columns[i].type;
        pg::call(generate_operator_clause, clause, pg::to_server(parent_values[i]), type.type, operators[i],
                 pg::to_server(child_values[i]), child.columns[i].type.type);
        const bool collations_differ = type.collation != child.columns[i].type.collation;
        clauses.push_back(pg::from_server(clause->data) +
                          (collations_differ ? pg::collate_sql(type.collation) : ""));
    }
    return joined(clauses, " AND ");
}

std::string Reference::same_key_sql(const std::vector<std::string>& left,
                                    const std::vector<std::string>& right) const {
    std::vector<std::string> clauses;
    for (std::size_t i = 0; i < parent.columns.size(); ++i) {
        clauses.push_back(equality_sql(left[i], right[i], parent.columns[i].type));
    }
    return joined(clauses, " AND ");
}

std::vector<Reference> references_around(const std::vector<Oid>& tables) {
    std::vector<Oid> family;
    for (const Oid table : tables) {
        std::ranges::copy(pg::partition_tree(table), std::back_inserter(family));
        std::ranges::copy(pg::partition_ancestors(table), std::back_inserter(family));
    }
    const pg::AsExtensionOwner owner;
    std::vector<Reference> references;
    for (const pg::Row& row : pg::query_latest("SELECT * FROM peersync.references_around($1)", family)) {
        ReferenceEnd child =
            end_of(row.get<Oid>("child"), row.get<std::vector<std::string>>("child_columns"));
        const FormData_pg_constraint constraint = constraint_row(child.table, row.get<std::string>("name"));
        references.push_back(
            {.id = constraint.oid,
             .name = row.get<std::string>("name"),
             .child = std::move(child),
             .parent = end_of(row.get<Oid>("parent"), row.get<std::vector<std::string>>("parent_columns")),
             .operators = row.get<std::vector<Oid>>("operators"),
             .matches_full = row.get<bool>("matches_full"),
             .has_period = row.get<bool>("has_period"),
             .on_delete = action_of(constraint.confdeltype),
             .on_update = action_of(constraint.confupdtype)});
    }
    return references;
}

Reference undeclared_reference(Oid child, const std::vector<std::string>& child_columns, Oid parent,
                               const std::vector<std::string>& parent_columns) {
    Reference reference{};
    reference.child = end_of(child, child_columns);
    reference.parent = end_of(parent, parent_columns);
    for (std::size_t i = 0; i < child_columns.size(); ++i) {
        reference.operators.push_back(equality_between(base_of(reference.parent.columns.at(i).type).type,
                                                       base_of(reference.child.columns[i].type).type));
    }
    return reference;
}

std::vector<std::string> store_columns_sql(std::string_view alias, std::size_t first, std::size_t count) {
    std::vector<std::string> result;
    for (std::size_t i = first; i < first + count; ++i) {
        result.push_back(fmt::format("{}.c{}", alias, i));
    }
    return result;
}

} // namespace peersync::tables
