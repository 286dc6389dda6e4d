// These rules decide which tables a connection serves. They lean to the safe side: an entry that opens a
// table is read narrowly, and an entry that hides a table is read broadly.
#pragma once

#include "base/keyword.hpp"
#include "policy/table_name.hpp"

#include <map>
#include <set>

namespace peersync::policy {

using RelationId = unsigned;

/// A table, view or the like that belongs to users: no catalog, and no part of an extension.
struct Relation {
    RelationId id = 0;
    TableName name;
    /// True for views, materialized views and foreign tables, which no wildcard opens.
    bool only_by_name = false;
    bool is_partition = false;
    /// The tables of which this relation is a partition or a child, at any depth.
    std::vector<RelationId> ancestors;
};

using Catalog = std::map<RelationId, Relation>;

std::set<RelationId> with_descendants(const std::set<RelationId>& tables, const Catalog& catalog);

enum class ApprovalMode { auto_approve, require_approval, per_table };

constexpr auto keywords(ApprovalMode /*unused*/) {
    return std::array{"auto_approve", "require_approval", "per_table"};
}

/// What a connection does with the columns and tables that have appeared since its last review.
enum class NewColumns { serve, omit, refuse };

constexpr auto keywords(NewColumns /*unused*/) {
    return std::array{"serve", "omit", "refuse"};
}

/// A connection's settings about tables. Each entry of a list is one pattern.
struct TableLists {
    std::vector<std::string> allowed;
    std::vector<std::string> excluded;
    ApprovalMode approval_mode = ApprovalMode::auto_approve;
    std::vector<std::string> auto_approved;

    bool operator==(const TableLists&) const = default;
};

/// Returns the tables that an entry of allowed_tables or auto_approve_tables opens. A bare name means a table
/// in `public`.
std::set<RelationId> opened_by(const TablePattern& entry, const Catalog& catalog);

/// The tables that each entry of a setting meant before they were renamed, moved or detached.
using TableBindings = std::map<std::string, std::set<RelationId>>;

/// Returns the tables that an entry of excluded_tables, row_filters or masks covers. It matches in any letter
/// case, a bare name matches in any schema, and partitions and children are included.
std::set<RelationId> hidden_by(const TablePattern& entry, const Catalog& catalog,
                               const TableBindings& bindings);

/// Returns the name under which the entry covers the table, which may be an ancestor's name or a former one.
std::string name_in_entry(const TablePattern& entry, RelationId table, const Catalog& catalog);

class TableRules {
public:
    TableRules(const TableLists& lists, const Catalog& catalog, const TableBindings& exclusion_bindings);

    [[nodiscard]] bool allows(RelationId table) const {
        return allowed_.contains(table) && !excluded_.contains(table);
    }
    [[nodiscard]] const std::set<RelationId>& excluded() const { return excluded_; }
    [[nodiscard]] bool needs_approval(RelationId table) const;

private:
    std::set<RelationId> allowed_;
    std::set<RelationId> excluded_;
    std::set<RelationId> auto_approved_;
    ApprovalMode approval_mode_;
};

/// What the rules would say of a table that has yet to be created.
struct Prospect {
    bool allowed = false;
    bool needs_approval = false;
};

Prospect prospect_of(const TableName& name, const TableLists& lists);

} // namespace peersync::policy
