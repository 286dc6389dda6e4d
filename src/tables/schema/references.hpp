// This unit reads foreign keys from the catalog, and writes the SQL that compares their two ends as
// PostgreSQL does.
#pragma once

#include "tables/schema/columns.hpp"

namespace peersync::tables {

/// One end of a foreign key.
struct ReferenceEnd {
    Oid table;
    std::vector<Column> columns;
    /// The table and its partitions.
    std::vector<Oid> partitions;

    [[nodiscard]] bool covers(Oid partition) const;
    /// Whether some rows of `other` are at this end: it is one of the parts, or has this end as a partition.
    [[nodiscard]] bool overlaps(Oid other) const;
    [[nodiscard]] std::vector<pg::ColumnType> types() const;
    /// Like `t.a, t.b`, one string each.
    [[nodiscard]] std::vector<std::string> columns_sql(std::string_view alias) const;
};

enum class ReferentialAction {
    no_action,
    restricts,
    /// CASCADE, SET NULL or SET DEFAULT.
    changes_child,
};

struct Reference {
    Oid id;
    std::string name;
    ReferenceEnd child;
    ReferenceEnd parent;
    std::vector<Oid> operators;
    /// MATCH FULL: the child's columns are all NULL or none is.
    bool matches_full;
    bool has_period;
    ReferentialAction on_delete;
    ReferentialAction on_update;

    /// SQL that is true if values of the child's types refer to values of the parent's.
    [[nodiscard]] std::string match_sql(const std::vector<std::string>& parent_values,
                                        const std::vector<std::string>& child_values) const;
    /// The same for two keys of the parent.
    [[nodiscard]] std::string same_key_sql(const std::vector<std::string>& left,
                                           const std::vector<std::string>& right) const;
};

/// Every foreign key that rows of these tables take part in, also through a partition or a parent.
std::vector<Reference> references_around(const std::vector<Oid>& tables);

/// Describes a reference that no constraint declares. Columns of types that have no `=` between them are
/// compared as text, as an application does that keeps every kind of key in one text column.
Reference undeclared_reference(Oid child, const std::vector<std::string>& child_columns, Oid parent,
                               const std::vector<std::string>& parent_columns);

/// Like `s.c2, s.c3`: some columns of a pg::RowStore.
std::vector<std::string> store_columns_sql(std::string_view alias, std::size_t first, std::size_t count);

} // namespace peersync::tables
