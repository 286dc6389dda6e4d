#include "workers/pool/worker.hpp"

namespace peersync::workers {
namespace {

/// Long enough to serve all the requests of one pull.
constexpr std::chrono::seconds idle_time{2};
/// For a retired worker to write down how its transfer ended.
constexpr std::chrono::seconds time_to_exit{10};

} // namespace

Worker::Worker(net::Loop& loop, WorkerProcess process, net::Callback on_idle)
    : process_{std::move(process)}, on_idle_{std::move(on_idle)}, timer_{loop, [this] { on_timer(); }} {}

void Worker::assign(std::unique_ptr<Task> task) {
    timer_.cancel();
    task_ = std::move(task);
    if (link_) {
        task_->start(*link_);
    }
}

void Worker::attach(std::unique_ptr<IpcConnection> link) {
    if (task_) {
        link_ = std::move(link);
        link_->report_to({.on_message = [this](const Message& message) { take(message); },
                          .on_closed = [this] { retire(worker_stopped()); }});
        task_->start(*link_);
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
    link_.reset();
    timer_.start(time_to_exit);
}

void Worker::take(const Message& message) {
    if (message.kind != Kind::done) {
        task_->take(message);
        return;
    }
    // Finishing may bring new tasks, so by then the worker must be ready for one, or out of the way.
    const std::unique_ptr<Task> finished = std::move(task_);
    const auto done = decode<Done>(message.payload);
    if (finished->claim().is_job) {
        retire();
    } else {
        link_->stream().resume_reading();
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
