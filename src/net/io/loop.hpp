// The network worker's event loop. Asio stays behind this header, so that it is compiled once.
//
// A callback is only ever called by the loop, never after its Timer or Watch is gone, and may destroy it.
#pragma once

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

class Loop {
public:
    Loop();
    ~Loop();

    /// Runs until stop(). An exception from a callback leaves through here.
    void run();
    void stop();

    boost::asio::io_context& context() { return *context_; }

private:
    std::unique_ptr<boost::asio::io_context> context_;
};

class Timer {
public:
    Timer(Loop& loop, Callback on_expiry);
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

    Watch(Loop& loop, int descriptor, std::function<void(Ready)> on_ready);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch();

    void want(Ready what, bool wanted = true);

private:
    struct State;
    std::shared_ptr<State> state_;
};

} // namespace peersync::net
