// The network worker does all its work in callbacks of this event loop's timers and watches. Only the loop
// calls a callback, and never after its Timer or Watch is gone. The callback may destroy either.
//
// An exception from one connection must end no other. So whatever works for a connection gives its Timer or
// Watch an `on_failure`, which ends that connection. Without one, an exception ends the loop.
#pragma once

#include "base/error.hpp"

#include <chrono>
#include <functional>
#include <memory>
#include <utility>

namespace boost::asio {
class io_context;
} // namespace boost::asio

namespace peersync::net {

using Clock = std::chrono::steady_clock;
using Callback = std::function<void()>;
using OnFailure = std::function<void(const Error&)>;

class Loop {
public:
    /// `log` is told of each exception that the loop survives.
    explicit Loop(OnFailure log);
    ~Loop();

    /// Runs until stop().
    void run();
    void stop();

    /// Runs one step of a connection. If the step throws, the error goes to the log and to `on_failure`.
    void contain(const Callback& step, const OnFailure& on_failure);

    boost::asio::io_context& context() { return *context_; }

private:
    std::unique_ptr<boost::asio::io_context> context_;
    OnFailure log_;
};

class Timer {
public:
    Timer(Loop& loop, Callback on_expiry, OnFailure on_failure = nullptr);
    Timer(const Timer&) = delete;
    Timer& operator=(const Timer&) = delete;
    ~Timer();

    /// Replaces any earlier time.
    void start(Clock::duration delay);
    void cancel();

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Calls back for as long as a descriptor is ready. It does not own the descriptor and must not outlive it.
class Watch {
public:
    enum class Ready { to_read, to_write };

    Watch(Loop& loop, int descriptor, std::function<void(Ready)> on_ready, OnFailure on_failure = nullptr);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch(); // NOLINT(bugprone-exception-escape): see the definition

    void want(Ready what, bool wanted = true);

private:
    struct State;
    std::shared_ptr<State> state_;
};

} // namespace peersync::net
