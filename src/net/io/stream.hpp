// A Stream runs a connected socket on the loop. Nothing here blocks: what cannot be sent yet waits in memory,
// so a stream's user must stop its source while the stream is congested, and go on once it has drained.
#pragma once

#include "net/io/descriptor.hpp"
#include "net/io/loop.hpp"

#include <span>
#include <string>

namespace peersync::net {

class Socket {
public:
    /// What one attempt to move bytes came to.
    struct Step {
        enum class Outcome { moved, blocked, closed };

        Outcome outcome;
        std::size_t bytes = 0;
    };

    Socket() = default;
    Socket(const Socket&) = delete;
    Socket& operator=(const Socket&) = delete;
    virtual ~Socket() = default;

    [[nodiscard]] virtual int descriptor() const = 0;
    /// Whether bytes may wait in a library's buffer, where the descriptor does not show them.
    [[nodiscard]] virtual bool reads_ahead() const { return false; }
    virtual Step receive(std::span<char> buffer) = 0;
    virtual Step send(std::string_view bytes) = 0;
};

class AcceptedSocket final : public Socket {
public:
    explicit AcceptedSocket(Descriptor descriptor) : descriptor_{std::move(descriptor)} {}

    [[nodiscard]] int descriptor() const override { return descriptor_.number(); }
    Step receive(std::span<char> buffer) override;
    Step send(std::string_view bytes) override;

    /// Tells the client that nothing more will be sent.
    void finish_sending() const;

private:
    Descriptor descriptor_;
};

/// Hands its owner what arrives on a socket, and sends what the owner writes.
class Stream {
public:
    /// Only the loop calls an owner, which is free to destroy the stream.
    class Owner {
    public:
        virtual void on_data(std::string_view bytes) = 0;
        /// All that was written has been sent.
        virtual void on_drained() = 0;
        virtual void on_closed() = 0;
        /// One of the calls above has thrown, and the stream has stopped.
        virtual void on_failure(const Error& /*error*/) { on_closed(); }

    protected:
        ~Owner() = default;
    };

    Stream(Loop& loop, Socket& socket, Owner& owner);

    void write(std::string_view bytes);
    void pause_reading();
    void resume_reading();

    [[nodiscard]] bool is_drained() const { return unsent_.empty(); }
    [[nodiscard]] bool is_congested() const;
    [[nodiscard]] std::size_t bytes_waiting() const { return unsent_.size() - sent_; }
    /// When bytes were last sent, or when the first of those that wait was written.
    [[nodiscard]] Clock::time_point last_progress() const { return last_progress_; }

private:
    void receive();
    void read_on();
    void send();
    void stop();
    void close();
    void fail(const Error& error);

    Socket& socket_;
    Owner& owner_;
    Watch watch_;
    /// Reads on from a socket that reads ahead, in turn with the other connections.
    Timer read_on_;
    std::string unsent_;
    /// So many bytes at the start of `unsent_` have left, but are not yet worth erasing.
    std::size_t sent_ = 0;
    Clock::time_point last_progress_;
};

} // namespace peersync::net
