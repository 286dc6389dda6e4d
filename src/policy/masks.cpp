#include "policy/masks.hpp"

#include <algorithm>
#include <tuple>

namespace peersync::policy {
namespace {

/// A name, a part of a name, or anything.
int vagueness(const NamePattern& pattern) {
    return !pattern.has_wildcard() ? 0 : pattern.is_only_wildcard() ? 2 : 1;
}

auto rank_of(const MaskRule& rule) {
    const TablePattern& table = rule.pattern.table;
    return std::tuple{vagueness(rule.pattern.column), vagueness(table.table),
                      table.schema ? vagueness(*table.schema) : 2, rule.mask.kind, table.text};
}

} // namespace

ColumnPattern ColumnPattern::parse(std::string_view text) {
    const std::vector<NamePattern> parts = parse_dotted_name(text);
    if (parts.size() != 2 && parts.size() != 3) {
        throw Error{Reason::invalid_argument, "\"{}\" does not name a column of a table", printable(text)}
            .with_hint("Write it like users.email, *.ssn or crm.users.*.");
    }
    return {.table = {.text = std::string{trimmed(text)},
                      .schema = parts.size() == 3 ? std::optional{parts.front()} : std::nullopt,
                      .table = parts[parts.size() - 2]},
            .column = parts.back()};
}

MaskRules::MaskRules(const std::map<std::string, Mask>& masks, const Catalog& catalog,
                     const TableBindings& bindings, ColumnBindings column_bindings)
    : column_bindings_{std::move(column_bindings)} {
    for (const auto& [entry, mask] : masks) {
        const ColumnPattern pattern = ColumnPattern::parse(entry);
        rules_.push_back(
            {.pattern = pattern, .mask = mask, .tables = hidden_by(pattern.table, catalog, bindings)});
    }
    std::ranges::sort(rules_, {}, rank_of);
}

const MaskRule* MaskRules::rule_for(RelationId table, const std::string& column) const {
    // No rule for its new name may uncover a column that was masked under the old one.
    auto found =
        std::ranges::find_if(rules_, [&](const MaskRule& rule) { return is_bound(rule, table, column); });
    if (found == rules_.end()) {
        found =
            std::ranges::find_if(rules_, [&](const MaskRule& rule) { return covers(rule, table, column); });
    }
    return found == rules_.end() ? nullptr : &*found;
}

bool MaskRules::covers(const MaskRule& rule, RelationId table, const std::string& column) const {
    return is_bound(rule, table, column) ||
           (rule.tables.contains(table) && rule.pattern.column.matches(column, Likeness::any_case));
}

bool MaskRules::is_bound(const MaskRule& rule, RelationId table, const std::string& column) const {
    const auto [first, last] = column_bindings_.equal_range({table, column});
    return std::any_of(first, last,
                       [&](const auto& bound) { return bound.second == rule.pattern.table.text; });
}

} // namespace peersync::policy
