#include "pg/executor/constraint_mode.hpp"

#include "pg/core/memory.hpp"
#include "pg/core/transaction.hpp"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <executor/executor.h>
#include <utils/fmgroids.h>
}

namespace peersync::pg {

bool is_deferred_now(const OpenRelation& table, const Trigger& trigger) {
    // The mode goes by the trigger's OID. This stand-in needs no row, and its function refuses such an event.
    Trigger probe = trigger;
    probe.tgtype = TRIGGER_TYPE_TRUNCATE;
    probe.tgfoid = F_SUPPRESS_REDUNDANT_UPDATES_TRIGGER;
    probe.tgenabled = TRIGGER_FIRES_ALWAYS;
    probe.tgqual = nullptr;
    TriggerDesc only_probe{};
    only_probe.triggers = &probe;
    only_probe.numtriggers = 1;
    only_probe.trig_truncate_after_statement = true;

    const Memory memory;
    const UsingMemory scope{memory};
    try {
        const Subtransaction rolled_back;
        call([&] {
            EState* executor = CreateExecutorState();
            ResultRelInfo* info = makeNode(ResultRelInfo);
            InitResultRelInfo(info, table.get(), 0, nullptr, 0);
            info->ri_TrigDesc = &only_probe;
            executor->es_opened_result_relations = lappend(NIL, info);
            AfterTriggerBeginQuery();
            ExecASTruncateTriggers(executor, info);
            AfterTriggerEndQuery(executor);
        });
        return true;
    } catch (const Error& error) {
        const bool has_fired = error.sqlstate == "39P01";
        // A security-restricted operation refuses to leave the event behind.
        if (!has_fired && error.sqlstate != sqlstate_of(Reason::permission_denied)) {
            throw;
        }
        return !has_fired;
    }
}

} // namespace peersync::pg
