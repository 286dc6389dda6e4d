// These classes tie PostgreSQL's memory contexts to C++ scopes. What is allocated in a Memory is freed with
// it, so no pointer into it may outlive it.
#pragma once

#include "pg/core/guard.hpp"

extern "C" {
#include <utils/memutils.h>
}

namespace peersync::pg {

/// A memory context below the current one.
class Memory : NonCopyable {
public:
    Memory()
        : context_{call([] {
              return AllocSetContextCreate(CurrentMemoryContext, "pg_peersync", ALLOCSET_DEFAULT_SIZES);
          })} {}
    /// Keeps its first 8 MB through reset(). malloc would give them back to the kernel each time, and every
    /// page would then fault again.
    struct Reused {};
    explicit Memory(Reused /*unused*/)
        : context_{call([] {
              return AllocSetContextCreate(CurrentMemoryContext, "pg_peersync", ALLOCSET_DEFAULT_MAXSIZE,
                                           ALLOCSET_DEFAULT_INITSIZE, ALLOCSET_DEFAULT_MAXSIZE);
          })} {}
    ~Memory() { release(MemoryContextDelete, context_); }

    void reset() const { call(MemoryContextReset, context_); }
    [[nodiscard]] std::size_t bytes() const { return MemoryContextMemAllocated(context_, true); }
    [[nodiscard]] MemoryContext get() const { return context_; }

private:
    MemoryContext context_;
};

/// Makes a context the current one for a scope.
class UsingMemory : NonCopyable {
public:
    explicit UsingMemory(MemoryContext context) : previous_{MemoryContextSwitchTo(context)} {}
    explicit UsingMemory(const Memory& memory) : UsingMemory{memory.get()} {}
    ~UsingMemory() { MemoryContextSwitchTo(previous_); }

private:
    MemoryContext previous_;
};

} // namespace peersync::pg
