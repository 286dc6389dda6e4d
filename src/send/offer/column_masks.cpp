#include "send/offer/column_masks.hpp"

#include "pg/catalog/names.hpp"
#include "send/offer/broken_rule.hpp"
#include "store/site/rule_inputs.hpp"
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

ColumnMasks::ColumnMasks(const store::Connection& connection, const policy::Catalog& catalog,
                         const store::RuleBindings& bindings)
    : connection_id_{connection.id}, catalog_{catalog}, bindings_{bindings}, rules_{bindings.masks()},
      required_columns_{bindings.tables(store::BindingKind::required_column)},
      derived_columns_{bindings.columns(store::BindingKind::derived_column)} {}

std::map<std::string, MaskedColumn> ColumnMasks::masks(Oid table, const std::vector<Oid>& partitions,
                                                       const std::vector<std::string>& held_back) const {
    std::map<std::string, MaskedColumn> masks;
    if (rules_.all().empty() && held_back.empty()) {
        return masks;
    }
    std::vector<Oid> parts{table};
    parts.insert(parts.end(), partitions.begin(), partitions.end());
    const pg::OpenRelation relation{table, AccessShareLock};
    const std::vector<tables::Column> columns = tables::columns_of(relation);
    const std::set<std::string> generated = generated_in(parts);
    require_no_new_rename(parts);
    require_named_columns(parts);
    std::vector<const tables::Column*> derivable;
    for (const tables::Column& column : columns) {
        const MaskRule* rule = rule_for(parts, column.name);
        if (std::ranges::count(held_back, column.name) > 0) {
            masks[column.name] = tables::omitted_column(column);
        } else if (hides(rule)) {
            masks[column.name] = masked(*rule, relation, column, parts);
        } else if (rule == nullptr || rule->pattern.column.has_wildcard()) {
            if (generated.contains(column.name)) {
                derivable.push_back(&column);
            } else {
                require_never_derived(parts, column.name);
            }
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
        const std::string name = name_in_entry(rule.pattern.table, table.id(), catalog_);
        MaskedColumn result = tables::masked_column(
            rule.mask, {.table = table, .table_name = name, .column = column, .parts = parts});
        if (rule.mask.kind == policy::MaskKind::sql) {
            store::require_same_inputs(connection_id_,
                                       {store::BindingKind::masks, rule.pattern.table.text, rule.mask.text});
        }
        return result;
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
void ColumnMasks::require_no_new_rename(const std::vector<Oid>& parts) const {
    if (bindings_.are_outdated_for(parts)) {
        throw Error{Reason::schema_changed, "a masked column was renamed during the request"}.with_hint(
            "Try again.");
    }
}

// The values of a column that was dropped may live on in another, which the admin has to look at.
void ColumnMasks::require_named_columns(const std::vector<Oid>& parts) const {
    for (const MaskRule& rule : rules_.all()) {
        const auto part = std::ranges::find_if(parts, [&](Oid id) { return rule.tables.contains(id); });
        if (!hides(&rule) || !rule.pattern.names_one_column() || part == parts.end() ||
            means_a_column_of(rule, *part)) {
            continue;
        }
        if (!means_a_column(rule)) {
            throw no_such_column(rule);
        }
        if (const auto required = required_columns_.find(rule.pattern.table.text);
            required != required_columns_.end() && required->second.contains(*part)) {
            throw Error{Reason::invalid_mask, R"(table "{}" no longer has the column of mask "{}")",
                        pg::quoted(catalog_.at(*part).name), rule.pattern.table.text}
                .with_hint(
                    "If its values live on in another column, mask that. Then take the entry out with "
                    "sync_update_connection(); it can be put back for the tables that have the column.");
        }
    }
}

// DROP EXPRESSION and CREATE TABLE AS leave a plain column with values that were worked out from the real
// ones.
void ColumnMasks::require_never_derived(const std::vector<Oid>& parts, const std::string& column) const {
    for (const Oid part : parts) {
        if (const auto found = derived_columns_.find({part, column}); found != derived_columns_.end()) {
            throw Error{
                Reason::invalid_mask,
                R"(column "{}" of table "{}" was generated from what mask "{}" hides, and has no mask)",
                column, pg::quoted(catalog_.at(parts.front()).name), found->second}
                .with_hint(R"(Give it a mask of its own, or "keep", with sync_update_connection().)");
        }
    }
}

Error no_such_column(const MaskRule& rule) {
    return Error{Reason::invalid_mask, "mask \"{}\" names no column", rule.pattern.table.text}.with_hint(
        "Mend it or take it out with sync_update_connection().");
}

} // namespace peersync::send
