#include "pg/core/transaction.hpp"

#include <utility>

extern "C" {
#include <access/xact.h>
#include <utils/resowner.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {

Transaction::Transaction(Isolation isolation, const char* exported) {
    try {
        call([&] {
            SetCurrentStatementStartTimestamp();
            StartTransactionCommand();
            // Only inside a transaction block does an extension keep its transactions on other servers open,
            // and with them their snapshots.
            if (isolation == Isolation::one_snapshot) {
                BeginTransactionBlock();
                CommitTransactionCommand();
            }
            // A database's default isolation level and read-only mode are meant for its clients, not for
            // workers.
            XactIsoLevel = isolation == Isolation::one_snapshot ? XACT_REPEATABLE_READ : XACT_READ_COMMITTED;
            XactReadOnly = isolation == Isolation::one_snapshot;
            if (exported != nullptr) {
                ImportSnapshot(exported);
            }
            PushActiveSnapshot(GetTransactionSnapshot());
        });
    } catch (const Error&) {
        restore(AbortOutOfAnyTransaction);
        MemoryContextSwitchTo(memory_);
        throw;
    }
}

Transaction::~Transaction() {
    if (open_) {
        restore(AbortOutOfAnyTransaction);
        MemoryContextSwitchTo(memory_);
    }
}

void Transaction::commit() {
    MemoryContextSwitchTo(memory_);
    call([] {
        PopActiveSnapshot();
        if (IsTransactionBlock()) {
            EndTransactionBlock(false);
        }
        CommitTransactionCommand();
    });
    MemoryContextSwitchTo(memory_);
    open_ = false;
}

Subtransaction::Subtransaction() : resources_{CurrentResourceOwner} {
    call(BeginInternalSubTransaction, nullptr);
    MemoryContextSwitchTo(memory_);
}

Subtransaction::~Subtransaction() {
    if (open_) {
        restore(RollbackAndReleaseCurrentSubTransaction);
        leave();
    }
}

void Subtransaction::commit() {
    call(ReleaseCurrentSubTransaction);
    leave();
}

void Subtransaction::leave() {
    MemoryContextSwitchTo(memory_);
    CurrentResourceOwner = resources_;
    open_ = false;
}

ResourceOwnerData* current_resources() {
    return CurrentResourceOwner;
}

UsingResources::UsingResources(ResourceOwnerData* owner)
    : previous_{std::exchange(CurrentResourceOwner, owner)} {}

UsingResources::~UsingResources() {
    CurrentResourceOwner = previous_;
}

ReadOnly::ReadOnly() : previous_{std::exchange(XactReadOnly, true)} {}

ReadOnly::~ReadOnly() {
    XactReadOnly = previous_;
}

} // namespace peersync::pg
