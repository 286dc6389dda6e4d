// Rules name tables and columns, but must go on covering them through a migration. This unit binds each entry
// to what it covers, when the entry is set and again before each statement that could uncover something.
//
// A binding holds an OID, which outlasts a rename, and a name, which outlasts a rebuild. A table that has
// either is covered. Bindings to names only add up, until their entry is taken out of its setting.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

enum class BindingKind {
    /// The first three bind an entry of the setting of that name to a table.
    excluded_tables,
    row_filters,
    masks,
    /// The entry hides the column, whatever other entries say of the column's name.
    masked_column,
    /// The column has been generated from one that the entry hides.
    derived_column,
    /// The table has had the one column that the entry names.
    required_column,
};

constexpr auto keywords(BindingKind /*unused*/) {
    return std::array{"excluded_tables", "row_filters",    "masks",
                      "masked_column",   "derived_column", "required_column"};
}

/// The tables that an entry means by its own words.
policy::TablePattern tables_named_by(BindingKind kind, const std::string& entry);

struct Binding {
    BindingKind kind;
    Oid table;
    /// Empty for a binding to the whole table.
    std::string column;
    std::string entry;

    auto operator<=>(const Binding&) const = default;
};

/// A connection's bindings as last committed, matched with the tables of a catalog.
class RuleBindings {
public:
    RuleBindings(const Connection& connection, const policy::Catalog& catalog);

    [[nodiscard]] const std::set<Binding>& all() const { return bindings_; }
    [[nodiscard]] policy::TableBindings tables(BindingKind kind) const;
    [[nodiscard]] policy::ColumnBindings columns(BindingKind kind) const;
    /// The connection's masks, with all that they have followed.
    [[nodiscard]] const policy::MaskRules& masks() const { return masks_; }

    /// Whether a migration has bound a further column of these tables since the bindings were read.
    [[nodiscard]] bool are_outdated_for(const std::vector<Oid>& tables) const;

private:
    enum class Scope { everything, columns };

    [[nodiscard]] std::set<Binding> read(Scope scope) const;

    std::int64_t connection_id_;
    const policy::Catalog& catalog_;
    std::map<policy::TableName, Oid> ids_;
    std::set<Binding> bindings_;
    policy::MaskRules masks_;
};

struct ColumnRename {
    /// The table that the statement names, or the typed tables of its type, with partitions and children.
    std::set<Oid> tables;
    std::string from;
    std::string to;
};

/// What a statement is about to do to users' tables.
struct SchemaChange {
    policy::Catalog before;
    /// The same tables, with the names and ancestors that they will have.
    policy::Catalog after;
    std::optional<ColumnRename> column_rename;
};

/// Binds the entries that a connection has just been given, and frees what its former entries covered.
void bind_rules(const Connection& connection, const policy::Catalog& catalog);

/// Binds the connection's entries to all that they cover now, under its present and its coming names.
void bind_rules_across(const Connection& connection, const SchemaChange& change);

/// False between the installation of this library and ALTER EXTENSION UPDATE from 0.1.0. Migrations must work
/// then too, so they are followed by OID alone.
bool can_bind_names();

/// The names of the columns of some tables. Reading them takes no lock, so it holds up no migration.
std::map<Oid, std::vector<std::string>> column_names_of(const std::set<Oid>& tables);

} // namespace peersync::store
