#include "pg/server/shared_memory.hpp"

#include "pg/core/guard.hpp"

#include <utility>

extern "C" {
#include <storage/ipc.h>
#include <storage/lwlock.h>
#include <storage/shmem.h>
}

namespace peersync::pg {
namespace {

/// The blocks link themselves into a list while the library is being loaded.
SharedBlock* first_block = nullptr;
bool preloaded = false;

shmem_request_hook_type next_request_hook = nullptr;
shmem_startup_hook_type next_startup_hook = nullptr;

} // namespace

bool is_preloaded() {
    return preloaded;
}

void require_preloaded() {
    if (!preloaded) {
        throw Error{Reason::not_preloaded, "pg_peersync is not in shared_preload_libraries"}
            .with_detail("Its background workers make all calls to peers.")
            .with_hint(
                "Add pg_peersync to shared_preload_libraries in postgresql.conf and restart the server.");
    }
}

void request_shared_memory() {
    preloaded = true;
    next_request_hook = std::exchange(shmem_request_hook, SharedBlock::request_all);
    next_startup_hook = std::exchange(shmem_startup_hook, SharedBlock::attach_all);
}

SharedBlock::SharedBlock(const char* name, std::size_t size, void (*construct)(void*)) noexcept
    : name_{name}, size_{size}, construct_{construct}, next_{std::exchange(first_block, this)} {}

void SharedBlock::request_all() {
    if (next_request_hook != nullptr) {
        next_request_hook();
    }
    for (const SharedBlock* block = first_block; block != nullptr; block = block->next_) {
        RequestAddinShmemSpace(block->size_);
        RequestNamedLWLockTranche(block->name_, 1);
    }
}

/// Runs in the postmaster, whose children inherit the pointers.
void SharedBlock::attach_all() {
    if (next_startup_hook != nullptr) {
        next_startup_hook();
    }
    for (SharedBlock* block = first_block; block != nullptr; block = block->next_) {
        bool found = false;
        block->memory_ = ShmemInitStruct(block->name_, block->size_, &found);
        block->lock_ = &GetNamedLWLockTranche(block->name_)->lock;
        if (!found) {
            block->construct_(block->memory_);
        }
    }
}

SharedBlock::Lock::Lock(const SharedBlock& block) : block_{block} {
    require_preloaded();
    call(LWLockAcquire, block_.lock_, LW_EXCLUSIVE);
}

SharedBlock::Lock::~Lock() {
    restore(LWLockRelease, block_.lock_);
}

} // namespace peersync::pg
