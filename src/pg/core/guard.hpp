// This is the one place where ereport and exceptions meet.
//
// ereport(ERROR) is a longjmp, which skips destructors, and an exception that reaches a C frame ends the
// process. Every call into PostgreSQL that can fail therefore goes through call(), and every entry from
// PostgreSQL through boundary(). Between the two there are only exceptions.
//
// After an error PostgreSQL is unusable until the transaction or subtransaction is rolled back. Catch an
// Error only outside a Transaction or Subtransaction, or to add to it and throw it again.
#pragma once

#include "base/error.hpp"
#include "pg/core/postgres.hpp"

#include <type_traits>

namespace peersync::pg {
namespace detail {

void run_guarded(void (*function)(void*), void* argument);
ErrorData* current_error_data() noexcept;
[[noreturn]] void raise(ErrorData* error);
void report_failed_release() noexcept;

template <class Function>
void run_guarded(Function function) {
    run_guarded([](void* argument) { (*static_cast<Function*>(argument))(); }, &function);
}

} // namespace detail

/// Calls `function(args...)` and turns an ereport into an Error. A lambda given here is written like C: no
/// object with a destructor may be alive in it while it calls PostgreSQL.
template <class Function, class... Args>
auto call(Function&& function, Args&&... args) {
    using Result = decltype(function(args...));
    if constexpr (std::is_void_v<Result>) {
        detail::run_guarded([&] { function(args...); });
    } else {
        static_assert(std::is_trivially_destructible_v<Result>);
        Result result{};
        detail::run_guarded([&] { result = function(args...); });
        return result;
    }
}

/// Runs C++ code for PostgreSQL and turns an exception into an ereport, once every destructor has run.
template <class Function>
auto boundary(Function&& function) {
    ErrorData* error = nullptr;
    try {
        return function();
    } catch (...) {
        error = detail::current_error_data();
    }
    detail::raise(error);
}

/// Use this instead of call() in a destructor that must undo something on every path. A failure becomes a
/// warning.
template <class Function, class... Args>
void restore(Function&& function, Args&&... args) noexcept {
    try {
        call(function, args...);
    } catch (...) {
        detail::report_failed_release();
    }
}

/// Use this instead of call() in a destructor that frees a resource. It does nothing while an exception
/// unwinds the stack, since the resource may then be in any state, and the rollback frees it.
template <class Function, class... Args>
void release(Function&& function, Args&&... args) noexcept {
    if (std::uncaught_exceptions() == 0) {
        restore(function, args...);
    }
}

/// Returns a message in the database's encoding, in the current memory context. A message must get through,
/// so if that encoding cannot hold it, question marks replace all that is not ASCII.
char* message_to_server(std::string_view text);

/// Throws on a cancel or statement_timeout; does not return on shutdown.
inline void check_for_interrupts() {
    if (INTERRUPTS_PENDING_CONDITION()) {
        call(ProcessInterrupts);
    }
}

/// The base of classes that own a resource or change a setting for the length of a scope.
class NonCopyable {
public:
    NonCopyable() = default;
    NonCopyable(const NonCopyable&) = delete;
    NonCopyable& operator=(const NonCopyable&) = delete;

protected:
    ~NonCopyable() = default;
};

} // namespace peersync::pg
