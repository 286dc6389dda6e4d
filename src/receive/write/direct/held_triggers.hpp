// This unit keeps the changes that a table's deferrable triggers have yet to see, and fires those at the end
// of the pass. pg::Deferrable says why they cannot wait for the commit.
#pragma once

#include "pg/executor/write_statement.hpp"
#include "receive/plan/target.hpp"

namespace peersync::receive {

class HeldTriggers : pg::NonCopyable {
public:
    explicit HeldTriggers(const Target& target);

    void note_insert(const pg::RowAddress& row) { note(pg::Command::insert, row, row); }
    void note_delete(const pg::RowAddress& row) { note(pg::Command::remove, row, row); }
    void note_update(const pg::RowAddress& before, const pg::RowAddress& after);

    /// Drops the notes of changes that have been rolled back.
    void forget() { events_.clear(); }

    void fire();

private:
    void note(pg::Command command, const pg::RowAddress& before, const pg::RowAddress& after);

    const Target& target_;
    pg::RowStore events_;
};

} // namespace peersync::receive
