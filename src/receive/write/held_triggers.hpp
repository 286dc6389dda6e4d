#pragma once

#include "pg/executor/write_statement.hpp"
#include "receive/staging/table_import.hpp"

namespace peersync::receive {

/// The changes that a table's deferrable triggers have yet to see; see pg::Deferrable.
class HeldTriggers : pg::NonCopyable {
public:
    explicit HeldTriggers(const TableImport& table);

    void note_insert(const pg::RowAddress& row) { note(pg::Command::insert, row, row); }
    void note_delete(const pg::RowAddress& row) { note(pg::Command::remove, row, row); }
    void note_update(const pg::RowAddress& before, const pg::RowAddress& after);

    void fire();

private:
    void note(pg::Command command, const pg::RowAddress& before, const pg::RowAddress& after);

    const TableImport& table_;
    pg::RowStore events_;
};

} // namespace peersync::receive
