#include "net/io/loop.hpp"

#include "net/io/boost_checks.hpp"

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

void boost::assertion_failed(const char* expr, const char* /*function*/, const char* /*file*/,
                             long /*line*/) {
    throw peersync::Error{peersync::Reason::protocol_violation, "the input fails Boost's check {}", expr};
}

void boost::assertion_failed_msg(const char* expr, const char* /*msg*/, const char* function,
                                 const char* file, long line) {
    assertion_failed(expr, function, file, line);
}

namespace peersync::net {

namespace asio = boost::asio;
using Executor = asio::io_context::executor_type;

/// Runs the callbacks of a Timer or a Watch, which may be destroyed while one of them runs.
struct CallbackRunner {
    void run(const Callback& callback) const {
        if (!on_failure) {
            callback();
            return;
        }
        loop.contain(callback, [this](const Error& error) {
            if (has_owner) {
                on_failure(error);
            }
        });
    }

    Loop& loop;
    OnFailure on_failure;
    bool has_owner = true;
};

Loop::Loop(OnFailure log) : context_{std::make_unique<asio::io_context>(1)}, log_{std::move(log)} {}

Loop::~Loop() = default;

void Loop::run() {
    context_->restart();
    context_->run();
}

void Loop::stop() {
    context_->stop();
}

void Loop::contain(const Callback& step, const OnFailure& on_failure) {
    const auto attempt = [this](const Callback& action) -> std::optional<Error> {
        try {
            action();
            return std::nullopt;
        } catch (...) {
            log_(current_error());
            return current_error();
        }
    };
    if (const std::optional<Error> failure = attempt(step)) {
        attempt([&] { on_failure(*failure); });
    }
}

struct Timer::State {
    State(Loop& loop, Callback callback, OnFailure on_failure)
        : timer{loop.context()}, on_expiry{std::move(callback)}, runner{loop, std::move(on_failure)} {}

    asio::basic_waitable_timer<Clock, asio::wait_traits<Clock>, Executor> timer;
    Callback on_expiry;
    CallbackRunner runner;
    /// Asio cannot cancel a wait that has already expired, so each wait checks that it is the latest.
    std::uint64_t latest_wait = 0;
};

Timer::Timer(Loop& loop, Callback on_expiry, OnFailure on_failure)
    : state_{std::make_shared<State>(loop, std::move(on_expiry), std::move(on_failure))} {}

Timer::~Timer() {
    state_->runner.has_owner = false;
    ++state_->latest_wait;
}

void Timer::start(Clock::duration delay) {
    state_->timer.expires_after(delay);
    state_->timer.async_wait(
        [weak = std::weak_ptr{state_}, wait = ++state_->latest_wait](const boost::system::error_code&) {
            if (const auto state = weak.lock(); state && state->latest_wait == wait) {
                state->runner.run(state->on_expiry);
            }
        });
}

void Timer::cancel() {
    ++state_->latest_wait;
    state_->timer.cancel();
}

struct Watch::State : std::enable_shared_from_this<State> {
    using Descriptor = asio::posix::basic_stream_descriptor<Executor>;

    struct Interest {
        bool wanted = false;
        bool waiting = false;
    };

    State(Loop& loop, int native, std::function<void(Ready)> callback, OnFailure on_failure)
        : descriptor{loop.context(), native}, on_ready{std::move(callback)}, runner{loop,
                                                                                    std::move(on_failure)} {}

    Interest& interest_in(Ready what) { return what == Ready::to_read ? reading : writing; }

    void wait_if_wanted(Ready what) {
        Interest& interest = interest_in(what);
        if (!interest.wanted || std::exchange(interest.waiting, true)) {
            return;
        }
        descriptor.async_wait(
            what == Ready::to_read ? Descriptor::wait_read : Descriptor::wait_write,
            [self = shared_from_this(), what](const boost::system::error_code&) { self->report(what); });
    }

    void report(Ready what) {
        interest_in(what).waiting = false;
        if (interest_in(what).wanted) {
            runner.run([&] { on_ready(what); });
            wait_if_wanted(what);
        }
    }

    Descriptor descriptor;
    std::function<void(Ready)> on_ready;
    CallbackRunner runner;
    Interest reading;
    Interest writing;
};

Watch::Watch(Loop& loop, int descriptor, std::function<void(Ready)> on_ready, OnFailure on_failure)
    : state_{std::make_shared<State>(loop, descriptor, std::move(on_ready), std::move(on_failure))} {}

// NOLINTNEXTLINE(bugprone-exception-escape): Asio throws only for a descriptor that is not open
Watch::~Watch() {
    state_->runner.has_owner = false;
    state_->reading.wanted = false;
    state_->writing.wanted = false;
    state_->descriptor.release();
}

void Watch::want(Ready what, bool wanted) {
    state_->interest_in(what).wanted = wanted;
    state_->wait_if_wanted(what);
}

} // namespace peersync::net
