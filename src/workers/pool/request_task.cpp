#include "workers/pool/request_task.hpp"

#include "wire/common/pairing.hpp"

namespace peersync::workers {

RequestTask::RequestTask(DatabaseId database, net::Request request, std::unique_ptr<net::Answer> answer,
                         FollowUps& follow_ups)
    : Task{{.database = database,
            .since = net::Clock::now(),
            .peer =
                request.route == wire::status_route ? std::nullopt : std::optional{request.client_address}}},
      request_{std::move(request)}, answer_{std::move(answer)}, follow_ups_{follow_ups} {
    answer_->on_peer_gone = [this] { abandon(); };
}

void RequestTask::start(IpcConnection& worker) {
    worker_ = &worker;
    worker.send(Kind::request, encode(std::exchange(request_, {})));
    answer_->on_drained = [&worker] { worker.stream().resume_reading(); };
}

void RequestTask::take(const Message& message) {
    if (message.kind == Kind::head) {
        const auto head = decode<Head>(message.payload);
        answer_->begin(head.reply, head.length);
        bytes_to_come_ = head.length;
    } else if (message.kind == Kind::data) {
        answer_->write(message.payload);
        // A client that has the whole body may hang up before the worker is done, which must not retire the
        // worker.
        if (bytes_to_come_ && (*bytes_to_come_ -= std::ssize(message.payload)) == 0) {
            answer_->on_peer_gone = nullptr;
        }
    } else if (message.kind == Kind::expect) {
        expected_route_ = message.payload;
        follow_ups_.expect(expected_route_,
                           [this](std::string_view body) { worker_->send(Kind::follow_up, body); });
    } else {
        answer_->end();
    }
    if (answer_->is_congested()) {
        worker_->stream().pause_reading();
    } else {
        worker_->stream().resume_reading();
    }
}

void RequestTask::fail(const Error& error) {
    answer_->refuse(error);
}

Error no_such_site() {
    return Error{Reason::site_not_found, "no database with pg_peersync is served at this URL"}.with_hint(
        "End the URL with the database's name, and run CREATE EXTENSION pg_peersync there. "
        "sync_enable() returns the right URL.");
}

} // namespace peersync::workers
