// IpcResponder sends a database worker's answer to the network worker, which closes the channel if the peer
// hangs up. No query runs on for a peer that has gone.
//
// A worker that is sending notices a closed channel at once, but one that is counting rows or waiting for a
// lock would not. Until the answer has ended, a timer therefore polls the channel, and cancels the running
// query, once, if the channel is closed.
#pragma once

#include "workers/ipc/client.hpp"

namespace peersync::workers {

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
    std::string follow_up(const std::function<void()>& meanwhile) override;

private:
    void send(Kind kind, std::string_view payload);

    IpcClient& channel_;
};

} // namespace peersync::workers
