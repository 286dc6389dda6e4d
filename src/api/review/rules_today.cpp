// The functions with which sync_connections shows a connection's rules under today's names. Stored entries
// stay as the admin wrote them. Setting the entries that are shown covers the same tables and columns as
// before.
#include "pg/catalog/names.hpp"
#include "pg/sql/expression_names.hpp"
#include "pg/sql/function.hpp"
#include "send/offer/offer.hpp"
#include "store/site/access.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

using policy::MaskRule;
using policy::TablePattern;
using store::BindingKind;
using wire::Json;

/// The part of an entry of `masks` after its last dot outside quotes.
std::string column_part_of(const std::string& entry) {
    std::size_t start = entry.size();
    for (bool in_quotes = false; in_quotes || entry[start - 1] != '.'; --start) {
        in_quotes = in_quotes != (entry[start - 1] == '"');
    }
    return entry.substr(start);
}

std::string conjunction_of(const std::set<std::string>& conditions) {
    std::vector<std::string> parts;
    for (const std::string& sql : conditions) {
        const bool may_end_in_comment = sql.find("--") != std::string::npos;
        parts.push_back(conditions.size() == 1 ? sql : '(' + sql + (may_end_in_comment ? "\n)" : ")"));
    }
    return joined(parts, " AND ");
}

class RulesToday : pg::NonCopyable {
public:
    explicit RulesToday(store::Connection connection)
        : connection_{std::move(connection)}, bindings_{connection_, catalog_} {}

    [[nodiscard]] std::vector<std::string> exclusions() const {
        std::vector<std::string> shown;
        const auto show = [&](const std::string& entry) {
            if (std::ranges::count(shown, entry) == 0) {
                shown.push_back(entry);
            }
        };
        for (const TablePattern& entry : policy::parse_table_patterns(connection_.tables.excluded)) {
            const std::vector<Oid> followed = followed_by(entry, BindingKind::excluded_tables);
            if (followed.empty() || is_current(entry)) {
                show(entry.text);
            }
            for (const Oid table : followed) {
                show(entry_for(table, entry.schema.has_value()));
            }
        }
        return shown;
    }

    [[nodiscard]] Json row_filters() const {
        std::map<std::string, std::set<std::string>> conditions;
        for (const auto& [text, sql] : connection_.row_filters) {
            const auto entry = TablePattern::parse(text);
            const std::vector<Oid> followed = followed_by(entry, BindingKind::row_filters);
            if (followed.empty() || is_current(entry)) {
                conditions[text].insert(sql);
            }
            for (const Oid table : followed) {
                conditions[entry_for(table, entry.schema.has_value())].insert(sql_for(table, entry, sql));
            }
        }
        Json shown = Json::object();
        for (const auto& [entry, all] : conditions) {
            shown.set(entry, conjunction_of(all));
        }
        return shown;
    }

    /// `stored` is the setting as the admin wrote it.
    [[nodiscard]] Json masks(const Json& stored) const {
        const policy::MaskRules by_name{connection_.masks, catalog_, {}, {}};
        std::map<std::string, std::pair<const MaskRule*, Oid>> followed = followed_columns(by_name);
        for (const MaskRule& rule : bindings_.masks().all()) {
            const TablePattern& entry = rule.pattern.table;
            if (rule.pattern.column.has_wildcard()) {
                for (const Oid table : followed_by(entry, BindingKind::masks)) {
                    followed.try_emplace(entry_for(table, entry.schema.has_value()) + '.' +
                                             column_part_of(entry.text),
                                         &rule, table);
                }
            }
        }
        std::set<std::string> outdated;
        for (const auto& [text, source] : followed) {
            outdated.insert(source.first->pattern.table.text);
        }
        Json shown = Json::object();
        for (const MaskRule& rule : by_name.all()) {
            if (const std::string& text = rule.pattern.table.text;
                !outdated.contains(text) || is_current(rule, by_name)) {
                shown.set(text, stored[text]);
            }
        }
        for (const auto& [text, source] : followed) {
            const auto& [rule, table] = source;
            shown.set(text,
                      rule->mask.kind == policy::MaskKind::sql
                          ? Json::object({{"sql", sql_for(table, rule->pattern.table, rule->mask.text)}})
                          : stored[rule->pattern.table.text]);
        }
        return shown;
    }

private:
    /// The tables that an entry covers without naming them or an ancestor, apart from their descendants.
    [[nodiscard]] std::vector<Oid> followed_by(const TablePattern& entry, BindingKind setting) const {
        const std::set<Oid> named = hidden_by(entry, catalog_, {});
        const std::set<Oid> covered = hidden_by(entry, catalog_, bindings_.tables(setting));
        std::vector<Oid> followed;
        std::ranges::copy_if(covered, std::back_inserter(followed), [&](Oid table) {
            return !named.contains(table) && std::ranges::none_of(catalog_.at(table).ancestors, [&](Oid id) {
                return covered.contains(id);
            });
        });
        return followed;
    }

    /// The columns that get another mask than their names would give them, each under a new entry.
    [[nodiscard]] std::map<std::string, std::pair<const MaskRule*, Oid>>
    followed_columns(const policy::MaskRules& by_name) const {
        const policy::MaskRules& rules = bindings_.masks();
        const policy::ColumnBindings bound = bindings_.columns(BindingKind::masked_column);
        std::set<Oid> tables;
        std::ranges::transform(bindings_.all(), std::inserter(tables, tables.end()), &store::Binding::table);
        std::map<std::string, std::pair<const MaskRule*, Oid>> followed;
        for (const auto& [table, columns] : store::column_names_of(tables)) {
            for (const std::string& column : columns) {
                const MaskRule* rule = rules.rule_for(table, column);
                const MaskRule* named = by_name.rule_for(table, column);
                if (rule == nullptr ||
                    (named != nullptr && named->pattern.table.text == rule->pattern.table.text) ||
                    (rule->pattern.column.has_wildcard() && !bound.contains({table, column})) ||
                    inherits(table, column, rule)) {
                    continue;
                }
                // The new entry has to be as specific as the one that it overrides.
                const bool needs_schema =
                    rule->pattern.table.schema || (named != nullptr && named->pattern.table.schema);
                followed[entry_for(table, needs_schema) + '.' + pg::quoted(column)] = {rule, table};
            }
        }
        return followed;
    }

    [[nodiscard]] bool inherits(Oid table, const std::string& column, const MaskRule* rule) const {
        return std::ranges::any_of(catalog_.at(table).ancestors, [&](Oid ancestor) {
            return bindings_.masks().rule_for(ancestor, column) == rule &&
                   std::ranges::count(store::column_names_of({ancestor})[ancestor], column) > 0;
        });
    }

    /// Whether the entry still means something by its own words.
    [[nodiscard]] bool is_current(const TablePattern& entry) const {
        return entry.has_wildcard() || !hidden_by(entry, catalog_, {}).empty();
    }

    [[nodiscard]] bool is_current(const MaskRule& rule, const policy::MaskRules& by_name) const {
        if (!rule.pattern.names_one_column()) {
            return is_current(rule.pattern.table);
        }
        return std::ranges::any_of(store::column_names_of(rule.tables), [&](const auto& table) {
            return std::ranges::any_of(table.second, [&](const std::string& column) {
                return by_name.covers(rule, table.first, column);
            });
        });
    }

    /// A name without a schema means every schema, so it is shown only if no other table has it.
    [[nodiscard]] std::string entry_for(Oid table, bool needs_schema) const {
        const policy::TableName& name = catalog_.at(table).name;
        const auto is_namesake = [&](const auto& other) {
            return other.first != table && lowered(other.second.name.name) == lowered(name.name);
        };
        return needs_schema || std::ranges::any_of(catalog_, is_namesake) ? pg::quoted(name)
                                                                          : pg::quoted(name.name);
    }

    [[nodiscard]] std::string sql_for(Oid table, const TablePattern& entry, const std::string& sql) const {
        return pg::with_table_renamed(sql, name_in_entry(entry, table, catalog_),
                                      catalog_.at(table).name.name);
    }

    store::Connection connection_;
    policy::Catalog catalog_ = send::current_catalog();
    store::RuleBindings bindings_;
};

RulesToday rules_today_in(const pg::Call& call) {
    store::require_access(store::Access::monitor);
    return RulesToday{store::connection_named(call.get<std::string>("connection_id"))};
}

} // namespace

PEERSYNC_FUNCTION(peersync_exclusions_today) {
    call.set_result(rules_today_in(call).exclusions());
}

PEERSYNC_FUNCTION(peersync_row_filters_today) {
    call.set_result(rules_today_in(call).row_filters());
}

PEERSYNC_FUNCTION(peersync_masks_today) {
    call.set_result(rules_today_in(call).masks(call.get<Json>("masks")));
}

} // namespace peersync::api
