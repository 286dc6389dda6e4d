// These rules decide which mask applies to a column. A mask that has followed a column through a rename wins
// over every entry for the new name.
#pragma once

#include "policy/table_rules.hpp"

namespace peersync::policy {

/// In the order in which they win a tie: the one that shows least comes first.
// clang-format off
enum class MaskKind {
    omit, null, constant, hash, email, name, phone, first_name, last_name, full_name, street, city, company, text,
    card, ip, shift, noise, partial, json, sql, keep,
};

constexpr auto keywords(MaskKind /*unused*/) {
    return std::array{
        "omit", "null", "constant", "hash", "email", "name", "phone", "first_name", "last_name", "full_name", "street",
        "city", "company", "text", "card", "ip", "shift", "noise", "partial", "json", "sql", "keep"};
}
// clang-format on

struct Mask {
    MaskKind kind = MaskKind::keep;
    /// What a mask that is written as an object is given: a string as it is, and anything else as JSON.
    std::string text = {};

    bool operator==(const Mask&) const = default;
};

/// `users.email`, `*.ssn` or `crm.users.*`.
struct ColumnPattern {
    static ColumnPattern parse(std::string_view text);

    [[nodiscard]] bool names_one_column() const { return !table.has_wildcard() && !column.has_wildcard(); }

    /// Its `text` is that of the whole pattern.
    TablePattern table;
    NamePattern column;
};

/// The entries that hid a column before it or its table was renamed, by the table and the column's name.
using ColumnBindings = std::multimap<std::pair<RelationId, std::string>, std::string>;

struct MaskRule {
    ColumnPattern pattern;
    Mask mask;
    std::set<RelationId> tables;
};

inline bool hides(const MaskRule* rule) {
    return rule != nullptr && rule->mask.kind != MaskKind::keep;
}

class MaskRules {
public:
    MaskRules() = default;
    MaskRules(const std::map<std::string, Mask>& masks, const Catalog& catalog, const TableBindings& bindings,
              ColumnBindings column_bindings);

    [[nodiscard]] const std::vector<MaskRule>& all() const { return rules_; }

    /// The most specific rule: a named column counts before a named table, and that before a named schema.
    /// Null if there is none.
    [[nodiscard]] const MaskRule* rule_for(RelationId table, const std::string& column) const;

    /// Whether the rule means the column, even if another wins there.
    [[nodiscard]] bool covers(const MaskRule& rule, RelationId table, const std::string& column) const;

private:
    [[nodiscard]] bool is_bound(const MaskRule& rule, RelationId table, const std::string& column) const;

    /// The most specific first.
    std::vector<MaskRule> rules_;
    ColumnBindings column_bindings_;
};

} // namespace peersync::policy
