#pragma once

#include "workers/ipc/client.hpp"

namespace peersync::workers {

/// Sends a database worker's answer to the network worker, which closes the channel if the peer goes.
///
/// A worker that is writing notices that at once. One that is counting rows or waiting for a lock would not,
/// so until the answer has ended a timer looks at the channel, and cancels the running query, once, if it is
/// closed.
class IpcResponder final : public net::Responder {
public:
    explicit IpcResponder(IpcClient& channel);
    IpcResponder(const IpcResponder&) = delete;
    IpcResponder& operator=(const IpcResponder&) = delete;
    ~IpcResponder() override;

    void reply(const net::ReplyHead& head, std::string_view body) override;
    void begin(const net::ReplyHead& head) override;
    void write(std::string_view bytes) override;
    void end() override;
    void expect_follow_up(std::string_view route) override;
    std::string follow_up() override;

private:
    void send(Kind kind, std::string_view payload);

    IpcClient& channel_;
};

} // namespace peersync::workers
