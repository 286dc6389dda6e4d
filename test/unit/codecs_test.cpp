#include "net/io/codecs.hpp"

#include "refusal.hpp"

#include <gmock/gmock.h>

namespace peersync::net {
namespace {

using namespace std::string_literals;

/// The two ends of an open WebSocket. What either sends waits until the test passes it on.
struct WebSocketEnds {
    explicit WebSocketEnds(std::size_t limit = 200)
        : client{limit, [this](std::string_view bytes) { from_client += bytes; }},
          server{limit, [this](std::string_view bytes) { from_server += bytes; }} {
        client.ask_for_upgrade("example.com", "/");
        const std::string label = "Sec-WebSocket-Key: ";
        server.accept(
            from_client.substr(from_client.find(label) + label.size(), WebSocketCodec::max_key_bytes));
        client.take_upgrade(std::exchange(from_server, {}));
        from_client.clear();
    }

    std::string from_client;
    std::string from_server;
    WebSocketCodec client;
    WebSocketCodec server;
};

std::optional<Reason> refusal_by(WebSocketCodec WebSocketEnds::*reader, const std::string& bytes) {
    WebSocketEnds ends;
    (ends.*reader).add(bytes);
    return error_from([&] { return (ends.*reader).next(); }).reason;
}

// The values are the examples of RFC 6455.
TEST(WebSocketCodec, AgreesWithTheStandardsExamples) {
    std::string sent;
    WebSocketCodec server{200, [&](std::string_view bytes) { sent += bytes; }};
    server.accept("dGhlIHNhbXBsZSBub25jZQ==");
    EXPECT_THAT(sent, testing::HasSubstr("Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n"));
    for (const auto& [text, head] : {std::pair{"Hello"s, "\x81\x05"s},
                                     {std::string(256, 'x'), "\x81\x7E\x01\x00"s},
                                     {std::string(65536, 'x'), "\x81\x7F\0\0\0\0\0\x01\0\0"s}}) {
        sent.clear();
        server.send(text);
        EXPECT_EQ(sent, head + text);
    }
    server.add("\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58");
    EXPECT_EQ(server.next(), "Hello");
}

TEST(WebSocketCodec, AMessageOfAnyLengthIsWholeOnlyAtItsLastByte) {
    for (const std::size_t size : {0, 125, 126, 65535, 65536}) {
        WebSocketEnds ends{size};
        ends.client.send(std::string(size, 'x'));
        for (std::string_view rest = ends.from_client; !rest.empty();) {
            ASSERT_FALSE(ends.server.next());
            // Byte by byte, except in the middle of a long payload.
            const std::size_t piece = rest.size() > 1000 && rest.size() + 20 < size ? 900 : 1;
            ends.server.add(rest.substr(0, piece));
            rest.remove_prefix(piece);
        }
        EXPECT_EQ(ends.server.next(), std::string(size, 'x'));
        EXPECT_EQ(ends.server.held_bytes(), 0U);
    }
}

TEST(WebSocketCodec, AMessageMayBeSentWhileAReadWaits) {
    WebSocketEnds ends;
    EXPECT_FALSE(ends.server.next());
    ends.server.send("a\xC3\xA4");
    ends.client.add("\x82\x01x" + ends.from_server);
    EXPECT_EQ(ends.client.next(), "a\xC3\xA4");
}

TEST(WebSocketCodec, ACharacterMayBeSplitBetweenFrames) {
    WebSocketEnds ends;
    ends.client.add("\x01\x02z\xC3\x80\x01\xA4");
    EXPECT_EQ(ends.client.next(), "z\xC3\xA4");
}

TEST(WebSocketCodec, MalformedAndOversizedFramesAreRefused) {
    EXPECT_EQ(refusal_by(&WebSocketEnds::server, "\x81\x01x"), Reason::protocol_violation);
    for (const std::string& bytes :
         {"\xC1\x01x"s, "\x80\x01x"s, "\x83\x01x"s, "\x09\x00"s, "\x01\x01x\x81\x01x"s, "\x81\x01\xFF"s}) {
        EXPECT_EQ(refusal_by(&WebSocketEnds::client, bytes), Reason::protocol_violation);
    }
    EXPECT_EQ(
        refusal_by(&WebSocketEnds::client, "\x81\x7F\x7F" + std::string(7, '\xFF') + std::string(201, 'x')),
        Reason::request_too_large);
    const std::string half(0x70, 'x');
    EXPECT_EQ(refusal_by(&WebSocketEnds::client, "\x01\x70" + half + "\x80\x70" + half),
              Reason::request_too_large);
}

TEST(WebSocketCodec, AnAnswerForAnotherKeyOpensNothing) {
    std::string answer;
    WebSocketCodec server{200, [&](std::string_view bytes) { answer += bytes; }};
    server.accept("another");
    WebSocketCodec client{200, [](std::string_view) {}};
    client.ask_for_upgrade("example.com", "/");
    client.take_upgrade(answer);
    EXPECT_FALSE(client.is_open());
}

} // namespace
} // namespace peersync::net
