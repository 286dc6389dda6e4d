#include "net/io/websocket.hpp"

#include "refusal.hpp"

namespace peersync::net::websocket {
namespace {

using namespace std::string_literals;

std::optional<Reason> refusal_of(Side sender, const std::string& bytes) {
    Reader reader{sender, 200};
    reader.add(bytes);
    return error_from([&] { return reader.next(); }).reason;
}

// The values are the examples of RFC 6455.
TEST(WebSocket, AgreesWithTheStandardsExamples) {
    EXPECT_EQ(accept_key_for("dGhlIHNhbXBsZSBub25jZQ=="), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
    EXPECT_EQ(frame(Side::server, Opcode::text, "Hello"), "\x81\x05Hello");
    EXPECT_EQ(server_frame_header(Opcode::binary, 256), "\x82\x7E\x01\x00"s);
    EXPECT_EQ(server_frame_header(Opcode::binary, 65536), "\x82\x7F\0\0\0\0\0\x01\0\0"s);
    Reader reader{Side::client, 200};
    reader.add("\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58");
    EXPECT_EQ(reader.next().value().payload, "Hello");
}

TEST(WebSocket, AMessageOfAnyLengthIsWholeOnlyAtItsLastByte) {
    for (const std::size_t size : {0, 125, 126, 65535, 65536}) {
        const std::string bytes = frame(Side::client, Opcode::text, std::string(size, 'x'));
        Reader reader{Side::client, size};
        for (const char& byte : bytes) {
            ASSERT_FALSE(reader.next());
            reader.add({&byte, 1});
        }
        EXPECT_EQ(reader.next().value().payload, std::string(size, 'x'));
    }
}

TEST(WebSocket, MalformedAndOversizedFramesAreRefused) {
    EXPECT_EQ(refusal_of(Side::client, "\x81\x01x"), Reason::protocol_violation);
    for (const std::string& bytes :
         {"\xC1\x01x"s, "\x80\x01x"s, "\x83\x01x"s, "\x09\x00"s, "\x01\x01x\x81\x01x"s}) {
        EXPECT_EQ(refusal_of(Side::server, bytes), Reason::protocol_violation);
    }
    EXPECT_EQ(refusal_of(Side::server, "\x81\x7F" + std::string(8, '\xFF')), Reason::request_too_large);
    EXPECT_EQ(refusal_of(Side::server, "\x01\x70" + std::string(0x70, 'x') + "\x80\x70"),
              Reason::request_too_large);
}

} // namespace
} // namespace peersync::net::websocket
