#pragma once

#include "net/io/loop.hpp"
#include "net/io/socket.hpp"

#include <string>

namespace peersync::net {

/// A socket on the loop: it hands over what arrives, and keeps what cannot be sent yet. Back-pressure is its
/// users' part: stop the source when the stream is congested, and go on when it has drained.
class Stream {
public:
    /// Called by the loop only, and free to destroy the stream.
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
    /// When bytes were last sent, or when the first of those that wait was written.
    [[nodiscard]] Clock::time_point last_progress() const { return last_progress_; }

private:
    void on_ready(Watch::Ready what);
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
    Clock::time_point last_progress_;
};

} // namespace peersync::net
