#include "net/io/loop.hpp"

#include "net/client/http_call.hpp"
#include "net/server/server.hpp"

#include <gtest/gtest.h>
#include <netinet/in.h>
#include <sys/socket.h>

namespace peersync::net {
namespace {

using namespace std::chrono_literals;

constexpr Timeouts patient{.connect = 10s, .stall = 10s, .max_pause = 10s};

std::uint16_t port_of(const Descriptor& socket) {
    sockaddr_in address{};
    socklen_t length = sizeof address;
    getsockname(socket.number(), reinterpret_cast<sockaddr*>(&address), &length);
    return ntohs(address.sin_port);
}

/// A server and its clients on one loop. The server throws at the route `throw`, and answers all others.
class OneLoop : public testing::Test {
protected:
    struct Caller final : HttpCall::Observer {
        void on_head(const ReplyHead& head) override { outcome = std::to_string(head.status); }
        void on_body(std::string_view /*bytes*/) override {}
        [[nodiscard]] bool is_congested() const override { return false; }
        void on_end(const std::optional<Error>& failure) override {
            if (std::exchange(throws, false)) {
                throw std::length_error{"in the client"};
            }
            outcome = failure ? code_of(failure->reason.value()) : outcome;
            call.reset();
            loop->stop();
        }

        Loop* loop = nullptr;
        bool throws = false;
        std::string outcome;
        std::optional<HttpCall> call;
    };

    OneLoop() {
        endpoint.port = port_of(listen_at(endpoint));
        ServerOptions options;
        options.endpoints = {endpoint};
        options.timeouts = patient;
        server.configure(options);
    }

    static void serve(const std::optional<std::string>& /*database*/, const Request& request,
                      std::unique_ptr<Answer> answer) {
        if (request.route == "throw") {
            throw std::length_error{"in the server"};
        }
        answer->whole({}, "{}");
    }

    std::string outcome_of(std::string_view route, bool client_throws = false) {
        Caller caller;
        caller.loop = &loop;
        caller.throws = client_throws;
        const std::string url = fmt::format("http://127.0.0.1:{}/sync/{}", endpoint.port, route);
        caller.call.emplace(loop, multi, ClientOptions{.ca_file = {}, .timeouts = patient},
                            Call{.url = url, .body = {}, .pin = {}}, caller);
        loop.run();
        return caller.outcome;
    }

    std::vector<std::string> log;
    Loop loop{[this](const Error& error) { log.push_back(error.message); }};
    Endpoint endpoint{Address::parse("127.0.0.1").value()};
    Server server{loop, serve};
    CurlMulti multi{loop};
};

TEST_F(OneLoop, AnExceptionInTheServerEndsOnlyItsConnection) {
    EXPECT_EQ(outcome_of("throw"), "peer_unreachable");
    EXPECT_EQ(outcome_of("other"), "200");
    EXPECT_EQ(log, std::vector<std::string>{"unexpected failure in pg_peersync: in the server"});
}

TEST_F(OneLoop, AnExceptionInAClientEndsOnlyItsCall) {
    EXPECT_EQ(outcome_of("any", true), "connection_lost");
    EXPECT_EQ(outcome_of("other"), "200");
    EXPECT_EQ(log, std::vector<std::string>{"unexpected failure in pg_peersync: in the client"});
}

TEST_F(OneLoop, AFailureIsNotHandedToAnOwnerThatIsGone) {
    std::optional<Timer> timer;
    const auto vanish_and_throw = [&] {
        timer.reset();
        loop.stop();
        throw std::length_error{"too late"};
    };
    timer.emplace(loop, vanish_and_throw, [](const Error&) { ADD_FAILURE(); }).start({});
    loop.run();
    EXPECT_EQ(log.size(), 1U);
}

TEST_F(OneLoop, AnExceptionOfNoConnectionEndsTheLoop) {
    Timer timer{loop, [] { throw std::length_error{"in the worker"}; }};
    timer.start({});
    EXPECT_THROW(loop.run(), std::length_error);
}

} // namespace
} // namespace peersync::net
