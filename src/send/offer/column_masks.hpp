#pragma once

#include "store/site/connections.hpp"
#include "tables/schema/columns.hpp"
#include "tables/schema/source.hpp"

namespace peersync::send {

/// A connection's `masks`, as expressions for the columns that they cover.
class ColumnMasks {
public:
    ColumnMasks(const store::Connection& connection, const policy::Catalog& catalog);

    /// By column. A mask on one of the `partitions` covers the column in the whole table. Call it with the
    /// rights of `run_as`. Throws `invalid_mask` if one does not fit, or if its column has gone.
    [[nodiscard]] std::map<std::string, tables::MaskedColumn> masks(Oid table,
                                                                    const std::vector<Oid>& partitions) const;

    [[nodiscard]] const policy::MaskRules& rules() const { return rules_; }
    /// For a column of a table, which is the first of `parts`, and of its partitions. Null if there is none.
    [[nodiscard]] const policy::MaskRule* rule_for(const std::vector<Oid>& parts,
                                                   const std::string& column) const;
    [[nodiscard]] bool means_a_column(const policy::MaskRule& rule) const;
    [[nodiscard]] bool hides_column_of(Oid table) const;

private:
    [[nodiscard]] tables::MaskedColumn masked(const policy::MaskRule& rule, const pg::OpenRelation& table,
                                              const tables::Column& column,
                                              const std::vector<Oid>& parts) const;
    [[nodiscard]] bool means_a_column_of(const policy::MaskRule& rule, Oid table) const;
    void require_no_new_rename() const;
    void require_named_columns(const std::vector<Oid>& parts) const;

    std::int64_t connection_id_;
    const policy::Catalog& catalog_;
    /// As they were just before the rules were read.
    policy::ColumnBindings column_bindings_;
    policy::MaskRules rules_;
};

Error no_such_column(const policy::MaskRule& rule);

} // namespace peersync::send
