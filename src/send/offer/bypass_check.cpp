#include "send/offer/bypass_check.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/relation.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

extern "C" {
#include <utils/rls.h>
}

namespace peersync::send {
namespace {

bool has_row_security(Oid table, Oid reader) {
    return pg::call(check_enable_rls, table, reader, true) == RLS_ENABLED;
}

} // namespace

BypassCheck::BypassCheck(const store::Connection& connection, const Rules& rules)
    : connection_id_{connection.id}, reader_{connection.run_as.value_or(InvalidOid)},
      lists_{connection.tables}, rules_{rules} {}

std::optional<Error> BypassCheck::refusal(Oid table) const {
    const tables::ListedTable& listed = rules_.listed.at(table);
    return listed.is_table || !listed.ancestors.empty() ? refusal_of_descendant(listed)
                                                        : refusal_of_view(table);
}

std::optional<Error> BypassCheck::refusal_of_view(Oid view) const {
    // The lock keeps the view's definition as it is judged here.
    const pg::OpenRelation locked{view, AccessShareLock};
    const std::vector<std::string> bypassed = rules_on(tables_under(view));
    // A view that has taken the place of a covered table may read that table through a function.
    if ((bypassed.empty() && rules_on({view}).empty()) || was_listed_as("view", view, bypassed)) {
        return std::nullopt;
    }
    return Error{
        Reason::table_not_allowed,
        R"("{}" is not served, since it has become a view that could get round the connection's rules)",
        pg::quoted(rules_.catalog.at(view).name)}
        .with_hint(
            "The sender's admin can list the table behind it instead. To serve the view, give it rules "
            "of its own, then take it out of allowed_tables and put it back.");
}

/// Whether an entry that has followed one of the view's tables through a rename names the view. For a
/// connection of version 0.1.0, that is the only sign that the view has replaced a listed table.
bool BypassCheck::has_name_of_its_table(Oid view) const {
    const std::set<Oid> tables = tables_under(view);
    return std::ranges::any_of(rules_.bindings.all(), [&](const store::Binding& binding) {
        if (!tables.contains(binding.table)) {
            return false;
        }
        const std::set<Oid> named =
            hidden_by(store::tables_named_by(binding.kind, binding.entry), rules_.catalog, {});
        return named.contains(view) &&
               (binding.kind == store::BindingKind::masked_column || !named.contains(binding.table));
    });
}

// A role that may read only the partition was given just that. A child cannot be pulled with its parent, so
// there its own policies are enough.
std::optional<Error> BypassCheck::refusal_of_descendant(const tables::ListedTable& table) const {
    const auto guards_it = [&](Oid ancestor) {
        const auto found = rules_.listed.find(ancestor);
        return found != rules_.listed.end() && found->second.is_readable &&
               has_row_security(ancestor, reader_);
    };
    if (std::ranges::none_of(table.ancestors, guards_it) ||
        (!table.is_partition && has_row_security(table.id, reader_)) ||
        was_listed_as("descendant", table.id, {})) {
        return std::nullopt;
    }
    return Error{Reason::table_not_allowed,
                 R"(table "{}" is not served by itself, since its parent has row security)",
                 pg::quoted(table.name)}
        .with_hint("{} To serve it without the parent's policies, the sender's admin can add its name to "
                   "allowed_tables.",
                   table.is_partition ? "Pull the partitioned table." : "It needs row security of its own.");
}

std::vector<Oid> BypassCheck::hidden_tables_under(Oid view) const {
    std::vector<Oid> hidden;
    const std::set<Oid> tables = tables_under(view);
    const auto is_told = [&](Oid id) { return tables.contains(id) && !rules_on({id}).empty(); };
    std::ranges::copy_if(tables, std::back_inserter(hidden), [&](Oid id) {
        return std::ranges::none_of(rules_.catalog.at(id).ancestors, is_told) && is_told(id);
    });
    return hidden;
}

void BypassCheck::accept_listed_names(bool has_new_list) const {
    const bool is_first = !knows_list();
    const auto add = [&](const std::string& entry, std::string_view kind) {
        store::owner_query("INSERT INTO peersync.listed_name SELECT $1, $2, $3, '{}' WHERE NOT EXISTS"
                           " (SELECT FROM peersync.listed_name WHERE (connection_id, entry) = ($1, $2))",
                           connection_id_, entry, kind);
    };
    store::owner_query(
        "DELETE FROM peersync.listed_name WHERE connection_id = $1 AND entry <> ALL ($2 || ''::text)",
        connection_id_, lists_.allowed);
    add("", "table");
    for (const std::string& entry : lists_.allowed) {
        const auto pattern = policy::TablePattern::parse(entry);
        for (const Oid table :
             pattern.has_wildcard() ? std::set<Oid>{} : opened_by(pattern, rules_.catalog)) {
            if (has_new_list || is_first) {
                add(entry, listing_of(table, is_first));
            }
            if (rules_.catalog.at(table).only_by_name) {
                store::owner_query("UPDATE peersync.listed_name SET bypassed_rules = $3"
                                   " WHERE (connection_id, entry, listed_as) = ($1, $2, 'view')",
                                   connection_id_, entry, rules_on(tables_under(table)));
            }
        }
    }
}

std::vector<store::Connection> BypassCheck::connections_with_unknown_lists() {
    std::vector<store::Connection> connections;
    for (const pg::Row& row :
         store::owner_query_latest("SELECT id FROM peersync.connection WHERE direction = 'sender'"
                                   " EXCEPT SELECT connection_id FROM peersync.listed_name")) {
        if (std::optional<store::Connection> found = store::latest_connection(row.get<std::int64_t>())) {
            connections.push_back(std::move(*found));
        }
    }
    return connections;
}

bool BypassCheck::knows_list() const {
    return !store::owner_query_latest("SELECT FROM peersync.listed_name WHERE connection_id = $1 LIMIT 1",
                                      connection_id_)
                .empty();
}

/// `is_first` says that the list may have been set long ago.
std::string BypassCheck::listing_of(Oid table, bool is_first) const {
    const policy::Relation& relation = rules_.catalog.at(table);
    if (!relation.ancestors.empty()) {
        return "descendant";
    }
    return relation.only_by_name && !(is_first && has_name_of_its_table(table)) ? "view" : "table";
}

bool BypassCheck::was_listed_as(std::string_view kind, Oid table,
                                const std::vector<std::string>& bypassed) const {
    const std::vector<std::string> entries = entries_naming(table);
    if (entries.empty() || !knows_list()) {
        return !entries.empty() && listing_of(table, true) == kind;
    }
    return !store::owner_query_latest("SELECT FROM peersync.listed_name WHERE connection_id = $1"
                                      " AND entry = ANY ($2) AND listed_as = $3 AND bypassed_rules @> $4",
                                      connection_id_, entries, kind, bypassed)
                .empty();
}

std::vector<std::string> BypassCheck::entries_naming(Oid table) const {
    std::vector<std::string> entries;
    std::ranges::copy_if(lists_.allowed, std::back_inserter(entries), [&](const std::string& entry) {
        const auto pattern = policy::TablePattern::parse(entry);
        return !pattern.has_wildcard() &&
               pattern.matches(rules_.catalog.at(table).name, policy::Likeness::sql_folded) &&
               opened_by(pattern, rules_.catalog).contains(table);
    });
    return entries;
}

std::set<Oid> BypassCheck::tables_under(Oid view) const {
    std::set<Oid> read;
    for (const pg::Row& row :
         store::owner_query_latest("SELECT base FROM peersync.tables_under($1)", std::vector{view})) {
        read.insert(row.get<Oid>());
    }
    return with_descendants(read, rules_.catalog);
}

std::vector<std::string> BypassCheck::rules_on(const std::set<Oid>& tables) const {
    std::vector<std::string> found;
    const auto note = [&](store::BindingKind setting, const std::string& entry, const auto& covers) {
        if (std::ranges::any_of(tables, covers)) {
            found.push_back(keyword_of(setting) + ' ' + entry);
        }
    };
    const policy::TableBindings excluded = rules_.bindings.tables(store::BindingKind::excluded_tables);
    for (const policy::TablePattern& entry : policy::parse_table_patterns(lists_.excluded)) {
        const std::set<Oid> hidden = hidden_by(entry, rules_.catalog, excluded);
        note(store::BindingKind::excluded_tables, entry.text, [&](Oid id) { return hidden.contains(id); });
    }
    for (const RowFilters::Filter& filter : rules_.row_filters.all()) {
        note(store::BindingKind::row_filters, filter.pattern.text,
             [&](Oid id) { return filter.tables.contains(id); });
    }
    std::map<Oid, std::vector<std::string>> columns = store::column_names_of(tables);
    const policy::MaskRules& masks = rules_.bindings.masks();
    for (const policy::MaskRule& rule : masks.all()) {
        note(store::BindingKind::masks, rule.pattern.table.text, [&](Oid id) {
            return hides(&rule) && std::ranges::any_of(columns[id], [&](const std::string& column) {
                       return masks.covers(rule, id, column);
                   });
        });
    }
    return found;
}

} // namespace peersync::send
