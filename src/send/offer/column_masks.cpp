#include "send/offer/column_masks.hpp"

#include "pg/catalog/names.hpp"
#include "send/offer/broken_rule.hpp"
#include "store/site/rule_bindings.hpp"
#include "tables/schema/mask_sql.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using policy::MaskRule;
using tables::MaskedColumn;

/// A partition may generate a column that its parent does not.
std::set<std::string> generated_in(const std::vector<Oid>& parts) {
    std::set<std::string> names;
    for (const Oid part : parts) {
        for (const tables::Column& column : tables::columns_of(pg::OpenRelation{part, AccessShareLock})) {
            if (column.is_generated) {
                names.insert(column.name);
            }
        }
    }
    return names;
}

} // namespace

ColumnMasks::ColumnMasks(const store::Connection& connection, const policy::Catalog& catalog)
    : connection_id_{connection.id}, catalog_{catalog}, column_bindings_{connection.masks.empty()
                                                                             ? policy::ColumnBindings{}
                                                                             : store::column_bindings_of(
                                                                                   connection.id, catalog)},
      rules_{store::mask_rules_of(connection, catalog)} {}

std::map<std::string, MaskedColumn> ColumnMasks::masks(Oid table, const std::vector<Oid>& partitions) const {
    std::map<std::string, MaskedColumn> masks;
    if (rules_.all().empty()) {
        return masks;
    }
    std::vector<Oid> parts{table};
    parts.insert(parts.end(), partitions.begin(), partitions.end());
    const pg::OpenRelation relation{table, AccessShareLock};
    require_no_new_rename();
    require_named_columns(parts);

    const std::vector<tables::Column> columns = tables::columns_of(relation);
    const std::set<std::string> generated = generated_in(parts);
    std::vector<const tables::Column*> derivable;
    for (const tables::Column& column : columns) {
        const MaskRule* rule = rule_for(parts, column.name);
        if (hides(rule)) {
            masks[column.name] = masked(*rule, relation, column, parts);
        } else if (generated.contains(column.name) &&
                   (rule == nullptr || rule->pattern.column.has_wildcard())) {
            derivable.push_back(&column);
        }
    }
    for (const tables::Column* column : derivable) {
        if (const std::optional<MaskedColumn> derived = tables::derived_column(parts, *column, masks)) {
            masks[column->name] = *derived;
        }
    }
    return masks;
}

MaskedColumn ColumnMasks::masked(const MaskRule& rule, const pg::OpenRelation& table,
                                 const tables::Column& column, const std::vector<Oid>& parts) const {
    try {
        return tables::masked_column(rule.mask,
                                     {.table = table,
                                      .table_name = name_in_entry(rule.pattern.table, table.id(), catalog_),
                                      .column = column,
                                      .parts = parts});
    } catch (const Error& cause) {
        throw broken_rule(Reason::invalid_mask,
                          fmt::format(R"(mask "{}" does not fit column "{}" of table "{}")",
                                      rule.pattern.table.text, column.name,
                                      pg::quoted(catalog_.at(table.id()).name)),
                          cause);
    }
}

bool ColumnMasks::means_a_column(const MaskRule& rule) const {
    return std::ranges::any_of(rule.tables, [&](Oid table) { return means_a_column_of(rule, table); });
}

bool ColumnMasks::hides_column_of(Oid table) const {
    return std::ranges::any_of(
        rules_.all(), [&](const MaskRule& rule) { return hides(&rule) && means_a_column_of(rule, table); });
}

const MaskRule* ColumnMasks::rule_for(const std::vector<Oid>& parts, const std::string& column) const {
    for (const Oid part : parts) {
        if (const MaskRule* rule = rules_.rule_for(part, column); hides(rule)) {
            return rule;
        }
    }
    return rules_.rule_for(parts.front(), column);
}

bool ColumnMasks::means_a_column_of(const MaskRule& rule, Oid table) const {
    return std::ranges::any_of(
        tables::columns_of(pg::OpenRelation{table, AccessShareLock}),
        [&](const tables::Column& column) { return rules_.covers(rule, table, column.name); });
}

// The rules were read before the table was locked, perhaps while a migration held it.
void ColumnMasks::require_no_new_rename() const {
    if (!std::ranges::includes(column_bindings_, store::column_bindings_of(connection_id_, catalog_))) {
        throw Error{Reason::schema_changed, "a masked column was renamed during the request"}.with_hint(
            "Try again.");
    }
}

// The values of a column that was dropped may live on in another, which the admin has to look at.
void ColumnMasks::require_named_columns(const std::vector<Oid>& parts) const {
    for (const MaskRule& rule : rules_.all()) {
        const auto part = std::ranges::find_if(parts, [&](Oid id) { return rule.tables.contains(id); });
        if (hides(&rule) && rule.pattern.names_one_column() && part != parts.end() &&
            !means_a_column_of(rule, *part) && !means_a_column(rule)) {
            throw no_such_column(rule);
        }
    }
}

Error no_such_column(const MaskRule& rule) {
    return Error{Reason::invalid_mask, "mask \"{}\" names no column", rule.pattern.table.text}.with_hint(
        "Mend it or take it out with sync_update_connection().");
}

} // namespace peersync::send
