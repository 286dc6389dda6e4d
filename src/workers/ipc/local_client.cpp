#include "workers/ipc/local_client.hpp"

#include "pg/server/shared_memory.hpp"
#include "workers/ipc/client.hpp"

namespace peersync::workers {
namespace {

class LocalReply final : public net::Reply {
public:
    explicit LocalReply(const net::Call& call) : channel_{IpcClient::open()} {
        channel_.send(Kind::call, encode(call));
        head_ = decode<Head>(next_message().payload).reply;
    }

    [[nodiscard]] const net::ReplyHead& head() const override { return head_; }

    std::string_view read() override {
        const std::string_view bytes = ended_ ? "" : next_message().payload;
        ended_ = bytes.empty();
        return bytes;
    }

private:
    Message next_message() {
        const std::optional<Message> message = channel_.receive();
        if (!message) {
            throw Error{Reason::connection_lost, "the network worker of pg_peersync stopped during the call"}
                .with_hint("It restarts by itself. Try again.");
        }
        if (message->kind == Kind::failure) {
            throw decode<Error>(message->payload);
        }
        return *message;
    }

    IpcClient channel_;
    net::ReplyHead head_;
    bool ended_ = false;
};

} // namespace

LocalClient::LocalClient() {
    pg::require_preloaded();
}

std::unique_ptr<net::Reply> LocalClient::fetch(const net::Call& call) {
    return std::make_unique<LocalReply>(call);
}

} // namespace peersync::workers
