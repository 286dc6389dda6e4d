#include "receive/write/direct/held_triggers.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {

HeldTriggers::HeldTriggers(const Target& target)
    : target_{target}, events_{{{INT4OID}, {OIDOID}, {TIDOID}, {OIDOID}, {TIDOID}}} {}

void HeldTriggers::note_update(const pg::RowAddress& before, const pg::RowAddress& after) {
    if (before.partition == after.partition) {
        return note(pg::Command::update, before, after);
    }
    note_delete(before);
    note_insert(after);
}

void HeldTriggers::note(pg::Command command, const pg::RowAddress& before, const pg::RowAddress& after) {
    const pg::RowView event = pg::RowView::allocate(5);
    event.set(0, Int32GetDatum(static_cast<int32>(command)));
    before.put(event, 1);
    after.put(event, 3);
    events_.add(event);
}

void HeldTriggers::fire() {
    if (events_.empty()) {
        return;
    }
    const pg::ActingAs owner = target_.rights.for_table_code();
    // Only row triggers can be deferrable, so the statement's own command makes no difference.
    pg::WriteStatement statement{target_.plan.target,
                                 {.command = pg::Command::insert,
                                  .triggers = {.firing = target_.rights.triggers().firing,
                                               .deferrable = pg::Deferrable::fired_alone}}};
    const pg::Memory scratch;
    for (events_.rewind(); const auto event = events_.next(); statement.next_row()) {
        scratch.reset();
        const auto before = pg::RowAddress::in(*event, 1);
        const auto after = pg::RowAddress::in(*event, 3);
        const pg::PartitionWriter& partition = statement.partition(after.partition);
        // The executor keeps what it makes on the way, so only the slot is in memory that is freed.
        const auto new_row = [&] {
            const pg::UsingMemory scope{scratch};
            return partition.slot_at(after.tid);
        };
        switch (static_cast<pg::Command>(DatumGetInt32(event->values[0]))) {
        case pg::Command::insert: partition.queue_after_insert(new_row()); break;
        case pg::Command::update: partition.queue_after_update(before.tid, new_row()); break;
        case pg::Command::remove: partition.queue_after_delete(before.tid); break;
        }
    }
    statement.finish();
}

} // namespace peersync::receive
