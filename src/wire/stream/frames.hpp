// Frames turn a byte stream into a sequence of compressed messages. A reader hands on no message that has not
// passed its checksum.
//
// After the signature, each frame is a kind, two big-endian 32-bit sizes (packed, then unpacked) and one zstd
// frame. A message that is larger than a frame starts with frames of the kind `part`.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace peersync::wire {

enum class FrameKind : char {
    part = '+',
    padding = '.',
    attachment = 'A',
    table_start = 'T',
    summary = 'S',
    sketch = 'K',
    question = 'Q',
    verdict = 'V',
    rows = 'R',
    table_end = 'C',
    end = 'Z',
    error = 'E',
};

constexpr std::size_t max_frame_bytes = std::size_t{1} << 20U;
/// As much as PostgreSQL can hold in one row.
constexpr std::size_t max_message_bytes = std::size_t{1} << 30U;

class FrameWriter {
public:
    using Sink = std::function<void(std::string_view)>;

    explicit FrameWriter(Sink sink);

    /// Small messages are buffered until there are enough of them, or until flush().
    void write(FrameKind kind, std::string_view message);
    void flush();
    /// Sends about that many bytes that mean nothing. Neither side counts them.
    void pad(std::size_t bytes);
    [[nodiscard]] std::int64_t bytes_written() const { return bytes_written_; }

private:
    void write_frame(FrameKind kind, std::string_view content);

    Sink sink_;
    std::unique_ptr<ZSTD_CCtx_s, std::size_t (*)(ZSTD_CCtx_s*)> compressor_;
    std::string pending_;
    std::int64_t bytes_written_ = 0;
};

class FrameReader {
public:
    /// A source returns the next bytes, or none at the end. The bytes stay valid until the next call.
    using Source = std::function<std::string_view()>;

    explicit FrameReader(Source source);

    /// Replaces `message` with the next one. Throws `connection_lost` or `protocol_violation`.
    FrameKind read(std::string& message, std::size_t max_bytes);
    [[nodiscard]] std::int64_t bytes_read() const { return bytes_read_; }

private:
    FrameKind append_frame(std::string& message, std::size_t max_bytes);
    std::string_view take(std::size_t size);

    Source source_;
    std::unique_ptr<ZSTD_DCtx_s, std::size_t (*)(ZSTD_DCtx_s*)> decompressor_;
    std::string_view unread_;
    std::string gathered_;
    std::int64_t bytes_read_ = 0;
};

} // namespace peersync::wire
