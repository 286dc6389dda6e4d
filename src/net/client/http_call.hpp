// HttpCall makes one request to a peer and reports its answer. The call fails once the peer has given no sign
// of life for the stall timeout; see net/io/heartbeat.hpp. Destroying the call hangs up.
#pragma once

#include "net/client/outbound.hpp"

namespace peersync::net {

class HttpCall {
public:
    class Observer {
    public:
        // These three are called from inside libcurl, and must not destroy the call.
        virtual void on_head(const ReplyHead& head) = 0;
        virtual void on_body(std::string_view bytes) = 0;
        /// While this holds, nothing more is read until resume().
        [[nodiscard]] virtual bool is_congested() const = 0;
        /// While this holds too, a little is read now and then, so that a proxy does not take the call for
        /// idle.
        [[nodiscard]] virtual bool has_room() const { return false; }

        /// This is the last callback, with the failure if there was one. It must destroy the call.
        virtual void on_end(const std::optional<Error>& failure) = 0;

    protected:
        ~Observer() = default;
    };

    /// Throws `destination_refused` if the URL leads to an address that must not be called.
    HttpCall(Loop& loop, CurlMulti& multi, ClientOptions options, Call call, Observer& observer);

    void resume();

private:
    static std::size_t receive(char* bytes, std::size_t, std::size_t count, void* self) noexcept;

    void add_header(const std::string& line);
    void report_head();
    void finish(std::optional<Error> failure);
    void check_for_life();
    void send_heartbeat();
    [[nodiscard]] Clock::duration heartbeat_interval() const;

    CurlMulti& multi_;
    ClientOptions options_;
    Call call_;
    Observer& observer_;
    std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers_;
    Outbound outbound_;
    bool head_reported_ = false;
    bool paused_ = false;
    /// So many bytes are still read in spite of congestion.
    std::size_t trickle_ = 0;

    Timer pulse_;
    Clock::time_point last_sign_of_life_ = Clock::now();
    curl_off_t bytes_sent_ = 0;
    std::optional<Outbound> heartbeat_;
};

} // namespace peersync::net
