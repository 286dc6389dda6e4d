#include "wire/stream/frames.hpp"

#include "base/error.hpp"

#include <sodium.h>
#include <zstd.h>

#include <new>

namespace peersync::wire {
namespace {

constexpr std::string_view signature = "PEERSYNC";
constexpr std::size_t header_bytes = 9;
constexpr std::size_t flush_bytes = std::size_t{32} * 1024;
/// Higher levels cost more time than they save on any link but a slow one.
constexpr int compression_level = 1;

void put_size(char* destination, std::size_t size) {
    for (unsigned i = 0; i < 4; ++i) {
        destination[i] = static_cast<char>(size >> (24 - 8 * i));
    }
}

std::size_t get_size(std::string_view bytes) {
    std::size_t size = 0;
    for (const char byte : bytes.substr(0, 4)) {
        size = (size << 8U) | static_cast<unsigned char>(byte);
    }
    return size;
}

Error damaged(std::string_view why) {
    return Error{Reason::protocol_violation, "the stream is damaged: {}", why}.with_hint(
        "Pull again. If it happens again, look for a proxy that alters the answer.");
}

} // namespace

FrameWriter::FrameWriter(Sink sink)
    : sink_{std::move(sink)}, compressor_{ZSTD_createCCtx(), ZSTD_freeCCtx}, pending_{signature},
      bytes_written_{signature.size()} {
    if (!compressor_) {
        throw std::bad_alloc{};
    }
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_compressionLevel, compression_level);
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_checksumFlag, 1);
}

void FrameWriter::write(FrameKind kind, std::string_view message) {
    for (; message.size() > max_frame_bytes; message.remove_prefix(max_frame_bytes)) {
        write_frame(FrameKind::part, message.substr(0, max_frame_bytes));
    }
    write_frame(kind, message);
}

void FrameWriter::write_frame(FrameKind kind, std::string_view content) {
    const std::size_t start = pending_.size();
    const std::size_t room = ZSTD_compressBound(content.size());
    pending_.resize(start + header_bytes + room);
    char* header = &pending_[start];
    const std::size_t packed =
        ZSTD_compress2(compressor_.get(), header + header_bytes, room, content.data(), content.size());
    if (ZSTD_isError(packed) != 0) {
        pending_.resize(start);
        throw Error{Reason::internal_error, "could not compress rows: {}", ZSTD_getErrorName(packed)};
    }
    header[0] = static_cast<char>(kind);
    put_size(header + 1, packed);
    put_size(header + 5, content.size());
    pending_.resize(start + header_bytes + packed);
    bytes_written_ += static_cast<std::int64_t>(header_bytes + packed);
    if (pending_.size() >= flush_bytes) {
        flush();
    }
}

void FrameWriter::flush() {
    if (!pending_.empty()) {
        sink_(pending_);
        pending_.clear();
    }
}

void FrameWriter::pad(std::size_t bytes) {
    // Random bytes stay as many when they are compressed, also by a proxy.
    std::string noise(bytes, '\0');
    randombytes_buf(noise.data(), noise.size());
    const std::int64_t counted = bytes_written_;
    write_frame(FrameKind::padding, noise);
    bytes_written_ = counted;
    flush();
}

FrameReader::FrameReader(Source source)
    : source_{std::move(source)}, decompressor_{ZSTD_createDCtx(), ZSTD_freeDCtx} {
    if (!decompressor_) {
        throw std::bad_alloc{};
    }
}

FrameKind FrameReader::read(std::string& message, std::size_t max_bytes) {
    if (bytes_read_ == 0 && take(signature.size()) != signature) {
        throw damaged("it does not start with the signature");
    }
    for (const std::int64_t counted = bytes_read_;; bytes_read_ = counted) {
        message.clear();
        FrameKind kind = FrameKind::part;
        while (kind == FrameKind::part) {
            kind = append_frame(message, max_bytes);
        }
        if (kind != FrameKind::padding) {
            return kind;
        }
    }
}

FrameKind FrameReader::append_frame(std::string& message, std::size_t max_bytes) {
    const std::string_view header = take(header_bytes);
    const auto kind = static_cast<FrameKind>(header.front());
    const std::size_t packed_size = get_size(header.substr(1));
    const std::size_t size = get_size(header.substr(5));
    if (size > max_frame_bytes || packed_size > ZSTD_compressBound(size)) {
        throw damaged("a frame is too large");
    }
    if (message.size() + size > max_bytes) {
        throw damaged("a message is too large");
    }
    if (kind == FrameKind::part && size != max_frame_bytes) {
        throw damaged("a part of a message is not full");
    }
    const std::string_view packed = take(packed_size);
    const std::size_t start = message.size();
    message.resize(start + size);
    if (ZSTD_decompressDCtx(decompressor_.get(), &message[start], size, packed.data(), packed.size()) !=
        size) {
        throw damaged("a frame fails its checksum");
    }
    return kind;
}

std::string_view FrameReader::take(std::size_t size) {
    bytes_read_ += static_cast<std::int64_t>(size);
    gathered_.clear();
    while (gathered_.size() + unread_.size() < size) {
        gathered_ += unread_;
        unread_ = source_();
        if (unread_.empty()) {
            throw Error{Reason::connection_lost, "the stream ended before its last frame"}.with_hint(
                "Look in the sender's log for the cause, and pull again.");
        }
    }
    const std::string_view rest = unread_.substr(0, size - gathered_.size());
    unread_.remove_prefix(rest.size());
    return gathered_.empty() ? rest : gathered_.append(rest);
}

} // namespace peersync::wire
