#include "net/io/stream.hpp"

#include <gtest/gtest.h>
#include <sys/eventfd.h>

namespace peersync::net {
namespace {

/// Like libcurl over TLS, it has taken all the bytes from its descriptor, and hands them over in pieces.
struct SocketWithABuffer final : Socket {
    [[nodiscard]] int descriptor() const override { return silent.number(); }
    [[nodiscard]] bool reads_ahead() const override { return true; }
    Step send(std::string_view bytes) override { return {Step::Outcome::moved, bytes.size()}; }
    Step receive(std::span<char> buffer) override {
        if (unread.empty()) {
            return {Step::Outcome::closed};
        }
        buffer.front() = unread.front();
        unread.remove_prefix(1);
        return {Step::Outcome::moved, 1};
    }

    Descriptor silent{eventfd(0, EFD_NONBLOCK)};
    std::string_view unread = "abc";
};

struct ReaderToTheEnd final : Stream::Owner {
    void on_data(std::string_view bytes) override { received += bytes; }
    void on_drained() override {}
    void on_closed() override { loop.stop(); }

    Loop loop{[](const Error& error) { ADD_FAILURE() << error.message; }};
    std::string received;
};

TEST(Stream, TakesWhatASocketHasReadAheadThoughItsDescriptorIsSilent) {
    ReaderToTheEnd reader;
    SocketWithABuffer socket;
    const Stream stream{reader.loop, socket, reader};
    Timer deadline{reader.loop, [&] { reader.loop.stop(); }};
    deadline.start(std::chrono::seconds{10});
    reader.loop.run();
    EXPECT_EQ(reader.received, "abc");
}

} // namespace
} // namespace peersync::net
