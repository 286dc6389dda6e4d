#pragma once

#include "receive/write/table_pass.hpp"

#include <list>

namespace peersync::receive {

/// One go at all tables of an import, with the checks that must wait until the last has been written.
class Pass : pg::NonCopyable {
public:
    Pass(const std::vector<TableImport*>& tables, const std::vector<tables::Reference>& references,
         PassMode mode);

    /// Runs `apply` on a pass over one of the tables, and notes its counts there.
    void over(std::size_t table, const std::function<void(TablePass&)>& apply);

    /// False if rows were rejected on the way. The pass must then be undone and made again.
    bool finish();

private:
    [[nodiscard]] std::int64_t count_rejected() const;

    const std::vector<TableImport*>& tables_;
    PassMode mode_;
    std::int64_t rejected_before_;
    std::list<ReferenceCheck> checks_;
    std::multimap<Oid, ReferenceCheck*> checks_by_part_;
    std::list<HeldTriggers> held_triggers_;
};

} // namespace peersync::receive
