#include "workers/network/outbox_sender.hpp"

#include "pg/core/report.hpp"
#include "store/lifecycle/outbox.hpp"
#include "workers/network/network_options.hpp"
#include "workers/pool/autonomous_write_task.hpp"

namespace peersync::workers {
namespace {

constexpr std::size_t max_answer_bytes = 64 * net::kibibyte;
/// No statement_timeout ends this call, and the peer could trickle for ever.
constexpr std::chrono::minutes max_delivery_time{2};

void log_failure(const Error& error) {
    pg::report(pg::Level::log, "pg_peersync will try again to notify a peer: " + error.message,
               error.full_detail());
}

} // namespace

class OutboxSender::Delivery final : private net::HttpCall::Observer {
public:
    Delivery(OutboxSender& outbox_sender, Key key, const net::Call& call)
        : outbox_sender_{outbox_sender}, key_{std::move(key)}, call_{outbox_sender.loop_, outbox_sender.curl_,
                                                                     configured_client(), call, *this},
          deadline_{outbox_sender.loop_, [this] { leave(); }} {
        deadline_.start(max_delivery_time);
    }

private:
    void on_head(const net::ReplyHead& head) override { status_ = head.status; }
    void on_body(std::string_view bytes) override {
        body_ += bytes.substr(0, max_answer_bytes - body_.size());
    }
    [[nodiscard]] bool is_congested() const override { return false; }

    void on_end(const std::optional<Error>& failure) override {
        if (failure) {
            log_failure(*failure);
        } else {
            const AutonomousWrite autonomous_write{
                .database = key_.first,
                .backend_pid = MyProcPid,
                .json = store::outbox_answer_write(key_.second, status_, body_).dump()};
            outbox_sender_.dispatcher_.submit(
                std::make_unique<AutonomousWriteTask>(autonomous_write, nullptr));
        }
        leave();
    }

    void leave() { outbox_sender_.under_way_.erase(Key{key_}); }

    OutboxSender& outbox_sender_;
    Key key_;
    int status_ = 0;
    std::string body_;
    net::HttpCall call_;
    net::Timer deadline_;
};

OutboxSender::OutboxSender(net::Loop& loop, net::CurlMulti& curl, WebSocketPool& sockets,
                           Dispatcher& dispatcher)
    : loop_{loop}, curl_{curl}, sockets_{sockets}, dispatcher_{dispatcher} {}

OutboxSender::~OutboxSender() = default;

void OutboxSender::deliver(DatabaseId database, const store::OutboxMessage& message) {
    if (message.socket_to_close) {
        sockets_.close(*message.socket_to_close);
    }
    const Key key{database, message.id};
    try {
        if (!under_way_.contains(key)) {
            under_way_.emplace(key, std::make_unique<Delivery>(*this, key, message.call));
        }
    } catch (const Error& error) {
        log_failure(error);
    }
}

} // namespace peersync::workers
