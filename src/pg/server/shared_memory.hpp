// This unit puts C++ objects into PostgreSQL's shared memory. Each object has a lock of its own, and code can
// reach the object only while it holds that lock.
#pragma once

#include <cstddef>
#include <new>
#include <type_traits>

struct LWLock;

namespace peersync::pg {

/// True if the library is in shared_preload_libraries. Only then are there workers and shared memory.
bool is_preloaded();

/// Throws `not_preloaded`, with a hint on what to set.
void require_preloaded();

/// Has the server set up every `Shared` object. Called once, while libraries are preloaded.
void request_shared_memory();

/// The untyped part of `Shared`.
class SharedBlock {
public:
    SharedBlock(const char* name, std::size_t size, void (*construct)(void*)) noexcept;

    class Lock {
    public:
        explicit Lock(const SharedBlock& block);
        Lock(const Lock&) = delete;
        Lock& operator=(const Lock&) = delete;
        ~Lock();

        [[nodiscard]] void* memory() const { return block_.memory_; }

    private:
        const SharedBlock& block_;
    };

private:
    friend void request_shared_memory();
    static void request_all();
    static void attach_all();

    const char* name_;
    std::size_t size_;
    void (*construct_)(void*);
    SharedBlock* next_;
    void* memory_ = nullptr;
    LWLock* lock_ = nullptr;
};

/// One T for the whole cluster, made anew when the server starts or recovers from a crash. Define it at
/// namespace scope, which is all it takes to get the memory:
///
///     pg::Shared<Counters> counters{"pg_peersync counters"};
///     counters.with([](Counters& shared) { ++shared.calls; });
template <class T>
class Shared {
public:
    explicit Shared(const char* name) noexcept
        : block_{name, sizeof(T), [](void* memory) { new (memory) T{}; }} {
        static_assert(std::is_trivially_copyable_v<T>, "shared memory can hold no pointers to a heap");
    }

    /// Runs `use` under a lock, so it must be short and must not call PostgreSQL. Throws `not_preloaded`.
    template <class Use>
    auto with(Use use) const {
        const SharedBlock::Lock lock{block_};
        return use(*static_cast<T*>(lock.memory()));
    }

private:
    SharedBlock block_;
};

} // namespace peersync::pg
