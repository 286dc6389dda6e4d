#include "receive/match/reference_errors.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/sql/cursor.hpp"
#include "receive/staging/incoming_row.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/row_label.hpp"

namespace peersync::receive {
namespace {

std::string name_of(const tables::ReferenceEnd& end) {
    return pg::quoted(pg::table_name(end.table));
}

std::string key_label(const tables::ReferenceEnd& end, const std::vector<pg::Value>& values) {
    std::vector<tables::LabelPart> parts;
    for (std::size_t i = 0; i < values.size(); ++i) {
        parts.push_back({end.columns[i].name, values[i]});
    }
    return tables::row_label(parts);
}

Error naming_constraint(Error error, const tables::Reference& reference) {
    const policy::TableName child = pg::table_name(reference.child.table);
    error.schema_name = child.schema;
    error.table_name = child.name;
    error.constraint_name = reference.name;
    return error;
}

Error violation_by_child(const tables::Reference& reference) {
    return naming_constraint({Reason::reference_violation,
                              R"(a row for table "{}" violates foreign key "{}")", name_of(reference.child),
                              reference.name},
                             reference);
}

Error violation_by_parent(const tables::Reference& reference) {
    return naming_constraint({Reason::reference_violation,
                              R"(table "{}" would lose a row that table "{}" refers to)",
                              name_of(reference.parent), name_of(reference.child)},
                             reference);
}

} // namespace

Error missing_parent(const tables::Reference& reference, const std::vector<pg::Value>& child_key) {
    return violation_by_child(reference)
        .with_detail("Key {} is not present in table \"{}\".", key_label(reference.child, child_key),
                     name_of(reference.parent))
        .with_hint("Bring that row of \"{}\" along, or keep the other rows with on_error => 'skip'.",
                   name_of(reference.parent));
}

Error rejected_parent(const tables::Reference& reference) {
    return violation_by_child(reference).with_detail("The row that it refers to was rejected.");
}

Error partly_null(const tables::Reference& reference) {
    return violation_by_child(reference).with_detail("MATCH FULL does not allow a key that is NULL in part.");
}

Error still_referenced(const tables::Reference& reference, const std::vector<pg::Value>& parent_key) {
    return violation_by_parent(reference)
        .with_detail("Key {} is still needed by foreign key \"{}\", and nothing cascades.",
                     key_label(reference.parent, parent_key), reference.name)
        .with_hint("Mirror \"{}\" in the same pull, or change or delete its rows first.",
                   name_of(reference.child));
}

Error restricted(const tables::Reference& reference, const std::vector<pg::Value>& parent_key) {
    return violation_by_parent(reference)
        .with_detail("Key {} would pass to another row, which RESTRICT in foreign key \"{}\" forbids.",
                     key_label(reference.parent, parent_key), reference.name)
        .with_hint("Change or delete the rows of \"{}\" that refer to it first.", name_of(reference.child));
}

Error temporal_reference(const tables::Reference& reference, const TablePlan& plan) {
    return Error{Reason::unsupported_target,
                 R"(table "{}" takes part in foreign key "{}", which has a PERIOD)", plan.label,
                 reference.name}
        .with_hint("Send the rows to another table with the argument target, and apply them with SQL.");
}

std::string name_written_row(const Target& target, std::int64_t ordinal, const tables::ReferenceEnd& child,
                             const std::vector<pg::Value>& child_key) {
    const TablePlan& plan = target.plan;
    std::vector<std::string> columns;
    for (const std::size_t position : plan.label_columns()) {
        columns.push_back(plan.columns[position].target.name);
    }
    std::vector<std::string> conditions;
    for (const tables::Column& column : child.columns) {
        conditions.push_back(tables::equality_sql(pg::quoted(column.name),
                                                  fmt::format("${}", conditions.size() + 1), column.type));
    }
    const pg::ActingAs reader = target.rights.for_reading();
    pg::Cursor rows{{.sql = fmt::format("SELECT {} FROM {} WHERE {} LIMIT 1", pg::quoted_list(columns),
                                        pg::own_rows_sql(plan.target), joined(conditions, " AND ")),
                     .parameters = child_key,
                     .sees = pg::Sees::latest}};
    std::vector<pg::Value> label;
    if (const auto row = rows.next()) {
        for (const std::size_t position : plan.label_columns()) {
            label.push_back({plan.columns[position].target.type.type, row->values[label.size()],
                             row->nulls[label.size()]});
        }
    }
    return name_row(plan, ordinal, label);
}

} // namespace peersync::receive
