#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

/// The columns of one table, as clauses of CREATE TABLE or ALTER TABLE, with the types and sequences that
/// they need.
class ColumnMaker {
public:
    /// `existing` has the columns that the table has already, perhaps with other types than the sender's.
    ColumnMaker(SchemaEditor& editor, const ChosenTable& table, PeerSqlScope existing);

    /// Those that are missing and not omitted.
    [[nodiscard]] const std::vector<wire::ColumnDescription>& columns() const { return columns_; }
    [[nodiscard]] const PeerSqlScope& scope() const { return scope_; }

    /// Without NOT NULL. What cannot be carried over is left out of it.
    std::string clause(const wire::ColumnDescription& column);
    /// Once the columns exist: ties the new sequences to them, so that they go when the table goes.
    void adopt_sequences();

private:
    std::string value_clause(const wire::ColumnDescription& column, const wire::Json& details);
    std::string serial_default(const wire::ColumnDescription& column, const wire::Json& sequence);
    bool provide_sequence(const policy::TableName& name, const wire::Json& sequence);

    SchemaEditor& editor_;
    const ChosenTable& table_;
    std::vector<wire::ColumnDescription> columns_;
    PeerSqlScope scope_;
    std::vector<std::string> adoptions_;
};

} // namespace peersync::receive
