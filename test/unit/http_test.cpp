#include "net/server/http.hpp"

#include "net/io/limits.hpp"
#include "refusal.hpp"

#include <map>

namespace peersync::net {
namespace {

constexpr std::string_view chunked_head = "POST /a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";

Error refusal_of(std::string_view start, const std::string& repeated) {
    RequestReader reader;
    reader.add(start);
    return error_from([&] {
        while (!reader.next() && reader.held_bytes() < 2 * max_body_bytes) {
            reader.add(repeated);
        }
    });
}

std::string parts_of(std::string_view text) {
    const Target target = Target::parse(text);
    return fmt::format("{}|{}|{}", target.database.value_or("(default)"), target.route, target.query);
}

TEST(RequestReader, ReadsRequestsThatArriveByteByByte) {
    const std::string bytes = std::string{chunked_head} + "2\r\nab\r\n1\r\nc\r\n0\r\n\r\n" +
                              "GET /b HTTP/1.0\r\nX-Hop: 1\r\nx-hop: 2\r\n\r\n";
    RequestReader reader;
    std::vector<HttpRequest> requests;
    for (const char& byte : bytes) {
        reader.add({&byte, 1});
        if (std::optional<HttpRequest> request = reader.next()) {
            requests.push_back(*request);
        }
    }
    ASSERT_EQ(requests.size(), 2U);
    EXPECT_EQ(requests[0].body, "abc");
    EXPECT_TRUE(requests[0].keep_alive);
    EXPECT_EQ(requests[1].header("x-hop"), "1, 2");
    EXPECT_FALSE(requests[1].reads_chunks);
    EXPECT_EQ(reader.held_bytes(), 0U);
}

TEST(RequestReader, ReadsChunksWhereverTheyAreCut) {
    const std::map<std::string, std::string> bodies{
        {"0\r\n\r\n", ""}, {"0;a=b\r\nA: b\r\n\r\n", ""}, {"1\r\nc\r\n0\r\n\r\n", "c"}};
    for (const auto& [chunks, body] : bodies) {
        for (std::size_t piece = 1; piece < chunks.size(); ++piece) {
            RequestReader reader;
            reader.add(chunked_head);
            std::optional<HttpRequest> request;
            for (std::size_t start = 0; start < chunks.size(); start += piece) {
                reader.add(chunks.substr(start, piece));
                request = reader.next();
            }
            EXPECT_EQ(request.value().body, body) << chunks << " in pieces of " << piece;
        }
    }
}

TEST(RequestReader, NoPartMayGrowForEver) {
    const std::string head{chunked_head};
    EXPECT_EQ(refusal_of("GET /", "aaaa").reason, Reason::request_too_large);
    EXPECT_EQ(refusal_of("GET / HTTP/1.1\r\n", "A: b\r\n").reason, Reason::request_too_large);
    EXPECT_EQ(refusal_of(head + "1;", "aaaa").reason, Reason::request_too_large);
    EXPECT_EQ(refusal_of(head + "0\r\n", "A: b\r\n").reason, Reason::request_too_large);
    EXPECT_EQ(refusal_of(head, "10000\r\n" + std::string(0x10000, 'a') + "\r\n").reason,
              Reason::request_too_large);
}

TEST(RequestReader, ATrailerSharesTheLimitOfTheHeaderEvenIfItArrivesAtOnce) {
    const auto read_with_trailer = [](std::size_t bytes) {
        RequestReader reader;
        reader.add(fmt::format("{}1\r\nc\r\n0\r\nA: {}\r\n\r\n", chunked_head, std::string(bytes, 'a')));
        return reader.next();
    };
    EXPECT_EQ(read_with_trailer(max_header_bytes - 100).value().body, "c");
    for (const std::size_t bytes : {max_header_bytes - 20, max_header_bytes, 70 * kibibyte}) {
        EXPECT_EQ(error_from([&] { return read_with_trailer(bytes); }).reason, Reason::request_too_large);
    }
}

TEST(RequestReader, ATrailerIsNoPartOfTheHeader) {
    RequestReader reader;
    reader.add(std::string{chunked_head} + "0\r\nX-Forwarded-For: 192.0.2.7\r\nConnection: close\r\n\r\n");
    const HttpRequest request = reader.next().value();
    EXPECT_EQ(request.header("x-forwarded-for"), "");
    EXPECT_TRUE(request.keep_alive);
}

TEST(Target, TellsTheDatabaseFromPrefixAndRoute) {
    EXPECT_EQ(parts_of("/sync/api/status"), "(default)|api/status|");
    EXPECT_EQ(parts_of("/phoenix_kit/sync/websocket?vsn=2.0.0"), "(default)|websocket|vsn=2.0.0");
    EXPECT_EQ(parts_of("//my%20shop/phoenix_kit/sync/api/status/"), "my shop|api/status|");
    EXPECT_EQ(parts_of("/sync/sync/api/status"), "sync|api/status|");
    EXPECT_EQ(parts_of("/%70hoenix_kit/sync/api/status"), "phoenix_kit|api/status|");
}

TEST(Target, MayBeInAbsoluteForm) {
    EXPECT_EQ(parts_of("http://example.com:7432/sync/api/status"), "(default)|api/status|");
    EXPECT_EQ(parts_of("HTTPS://[::1]/shop/sync/websocket?to=http://a/b"), "shop|websocket|to=http://a/b");
    for (const char* target : {"http://", "http://sync/api", "http://host?/sync/api/status"}) {
        EXPECT_EQ(error_from([&] { return Target::parse(target); }).reason, Reason::unknown_route) << target;
    }
}

TEST(Target, AnyOtherPathIsUnknown) {
    for (const char* path : {"", "/", "/shop", "/shop/sync", "/a/b/sync/api/status", "/?/sync/api/status"}) {
        EXPECT_EQ(error_from([&] { return Target::parse(path); }).reason, Reason::unknown_route) << path;
    }
}

} // namespace
} // namespace peersync::net
