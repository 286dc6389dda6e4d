// This unit turns a connection's `masks` into expressions for the columns that they cover. A mask that no
// longer fits, or whose values may have moved to a column without one, stops the export.
#pragma once

#include "store/site/rule_bindings.hpp"
#include "tables/schema/columns.hpp"
#include "tables/schema/source.hpp"

namespace peersync::send {

class ColumnMasks {
public:
    ColumnMasks(const store::Connection& connection, const policy::Catalog& catalog,
                const store::RuleBindings& bindings);

    /// The masks of a table, by column. A mask on one of the `partitions` covers the column in the whole
    /// table, and the `held_back` columns are omitted. Call this with the rights of `run_as`. Throws
    /// `invalid_mask`.
    [[nodiscard]] std::map<std::string, tables::MaskedColumn>
    masks(Oid table, const std::vector<Oid>& partitions, const std::vector<std::string>& held_back) const;

    [[nodiscard]] const policy::MaskRules& rules() const { return rules_; }
    /// The rule for a column of `parts`, which are a table and its partitions. Null if there is none.
    [[nodiscard]] const policy::MaskRule* rule_for(const std::vector<Oid>& parts,
                                                   const std::string& column) const;
    [[nodiscard]] bool means_a_column(const policy::MaskRule& rule) const;

private:
    [[nodiscard]] tables::MaskedColumn masked(const policy::MaskRule& rule, const pg::OpenRelation& table,
                                              const tables::Column& column,
                                              const std::vector<Oid>& parts) const;
    [[nodiscard]] bool means_a_column_of(const policy::MaskRule& rule, Oid table) const;
    void require_no_new_rename(const std::vector<Oid>& parts) const;
    void require_named_columns(const std::vector<Oid>& parts) const;
    void require_never_derived(const std::vector<Oid>& parts, const std::string& column) const;

    std::int64_t connection_id_;
    const policy::Catalog& catalog_;
    const store::RuleBindings& bindings_;
    const policy::MaskRules& rules_;
    policy::TableBindings required_columns_;
    policy::ColumnBindings derived_columns_;
};

/// The error for an entry that names one column, which no table has.
Error no_such_column(const policy::MaskRule& rule);

} // namespace peersync::send
