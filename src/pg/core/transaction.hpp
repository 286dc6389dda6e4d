// These scopes roll back unless they are committed. Declare a scope before the objects that live in it, and
// commit it after they are destroyed; in_transaction() and in_subtransaction() do just that.
#pragma once

#include "pg/core/guard.hpp"

struct ResourceOwnerData;

namespace peersync::pg {

enum class Isolation {
    read_committed,
    /// The transaction is read-only, and every query in it sees the same snapshot.
    one_snapshot,
};

/// A top-level transaction. Only a background worker may start one; a backend's belongs to its client.
class Transaction : NonCopyable {
public:
    /// With `one_snapshot`, `exported` may name a snapshot that another process has exported and still holds.
    explicit Transaction(Isolation isolation = Isolation::read_committed, const char* exported = nullptr);
    ~Transaction();

    void commit();

private:
    MemoryContext memory_ = CurrentMemoryContext;
    bool open_ = true;
};

class Subtransaction : NonCopyable {
public:
    Subtransaction();
    ~Subtransaction();

    void commit();

private:
    void leave();

    MemoryContext memory_ = CurrentMemoryContext;
    ResourceOwnerData* resources_;
    bool open_ = true;
};

ResourceOwnerData* current_resources();

/// What is opened or locked in the scope belongs to an outer (sub)transaction, and outlasts the current one.
class UsingResources : NonCopyable {
public:
    explicit UsingResources(ResourceOwnerData* owner);
    ~UsingResources();

private:
    ResourceOwnerData* previous_;
};

/// Nothing in the scope can write to a table or move a sequence.
class ReadOnly : NonCopyable {
public:
    ReadOnly();
    ~ReadOnly();

private:
    bool previous_;
};

namespace detail {

template <class Scope, class Function>
auto run_and_commit(Scope& scope, Function& function) {
    if constexpr (std::is_void_v<decltype(function())>) {
        function();
        scope.commit();
    } else {
        auto result = function();
        scope.commit();
        return result;
    }
}

} // namespace detail

/// The result must not point into PostgreSQL's memory, which ends with the transaction.
template <class Function>
auto in_transaction(Function&& function, Isolation isolation = Isolation::read_committed,
                    const char* exported_snapshot = nullptr) {
    Transaction transaction{isolation, exported_snapshot};
    return detail::run_and_commit(transaction, function);
}

template <class Function>
auto in_subtransaction(Function&& function) {
    Subtransaction subtransaction;
    return detail::run_and_commit(subtransaction, function);
}

} // namespace peersync::pg
