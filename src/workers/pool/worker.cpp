#include "workers/pool/worker.hpp"

namespace peersync::workers {
namespace {

/// An idle worker stays this long, so that one worker serves all the requests of a pull.
constexpr std::chrono::seconds idle_time{2};
/// A retired worker has this long to record how its transfer ended, and is then terminated.
constexpr std::chrono::seconds time_to_exit{10};

} // namespace

Worker::Worker(net::Loop& loop, WorkerProcess process, net::Callback on_idle)
    : process_{std::move(process)}, on_idle_{std::move(on_idle)}, timer_{loop, [this] { on_timer(); }} {}

void Worker::assign(std::unique_ptr<Task> task) {
    timer_.cancel();
    task_ = std::move(task);
    if (connection_) {
        task_->start(*connection_);
    }
}

void Worker::attach(std::unique_ptr<IpcConnection> connection) {
    if (task_) {
        connection_ = std::move(connection);
        connection_->report_to({.on_message = [this](const Message& message) { take(message); },
                                .on_closed = [this] { retire(worker_stopped()); }});
        task_->start(*connection_);
    }
}

void Worker::retire(const Error& why) {
    if (task_) {
        task_->fail(why);
    }
    retire();
}

void Worker::retire() {
    task_.reset();
    connection_.reset();
    timer_.start(time_to_exit);
}

void Worker::take(const Message& message) {
    if (message.kind != Kind::done) {
        task_->take(message);
        return;
    }
    // finish() may submit new tasks, so by then the worker must be either idle or retired.
    const std::unique_ptr<Task> finished = std::move(task_);
    const auto done = decode<Done>(message.payload);
    if (finished->queue_entry().is_job) {
        retire();
    } else {
        connection_->stream().resume_reading();
        timer_.start(idle_time);
    }
    finished->finish(done);
    on_idle_();
}

void Worker::on_timer() {
    if (is_idle()) {
        retire();
    } else {
        process_.terminate();
    }
}

Error worker_stopped() {
    return Error{Reason::worker_unavailable, "the database worker stopped before it was done"}.with_hint(
        "Try again. The log of the server that it ran on says why.");
}

} // namespace peersync::workers
