// ColumnMaker writes the clauses of CREATE TABLE or ALTER TABLE for the columns that one table lacks, and
// creates the types and sequences that they need. It never changes a column that exists.
#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

class ColumnMaker {
public:
    /// `existing` has the columns that the table has already, perhaps with other types than the sender's.
    ColumnMaker(SchemaEditor& editor, const ChosenTable& table, PeerSqlScope existing);

    /// The columns that are missing here and not omitted from the pull.
    [[nodiscard]] const std::vector<wire::ColumnDescription>& columns() const { return columns_; }
    [[nodiscard]] const PeerSqlScope& scope() const { return scope_; }

    /// Returns the column's clause without NOT NULL. A default or collation that cannot be carried over is
    /// left out.
    std::string clause(const wire::ColumnDescription& column);
    /// Call this once the columns exist. It makes them own their new sequences, which are then dropped with
    /// the table.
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
