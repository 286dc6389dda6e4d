// This unit makes one pass over the tables that an import writes directly, and then the checks that must wait
// until the last has been written. Nothing that a pass has written may be committed unless finish() has
// returned true.
#pragma once

#include "receive/write/direct/table_pass.hpp"

#include <list>

namespace peersync::receive {

/// What a pass needs to know of the whole import.
struct ImportContext {
    /// All tables, by their positions, whether the pass writes them or not.
    const std::vector<ReceivedRows*>& tables;
    const std::vector<tables::Reference>& references;
    const TargetLocks& locks;
};

class Pass : pg::NonCopyable {
public:
    Pass(const ImportContext& context, PassMode mode);

    /// Writes a table's matched rows. If that is rolled back, it may be called again for the same table.
    WrittenTable write(MatchedTable& table);
    /// Writes the rows for an empty table as they arrive.
    WrittenTable load(ReceivedRows& rows, RowFeed& feed, const std::string& encoding);

    /// Returns false if rows were rejected on the way. The pass must then be undone and made again.
    bool finish();

private:
    void verify_references();
    TableNotes notes_for(const Target& target);
    [[nodiscard]] std::int64_t count_rejected() const;

    const ImportContext& context_;
    PassMode mode_;
    std::int64_t rejected_before_;
    std::list<ReferenceCheck> checks_;
    std::multimap<Oid, ReferenceCheck*> checks_by_partition_;
    /// These go by the tables' positions.
    std::map<std::size_t, HeldTriggers> held_triggers_;
    std::set<std::size_t> begun_;
};

/// Writes tables whose rows are all here, in as many passes as it takes to set the bad rows aside. A dry run
/// only checks them. Returns the results in the order of the tables.
std::vector<WrittenTable> write_directly(std::list<MatchedTable>& tables, const ImportContext& context);

} // namespace peersync::receive
