#include "net/io/websocket.hpp"

#include "base/error.hpp"
#include "wire/common/base64.hpp"

#include <openssl/sha.h>
#include <sodium.h>

#include <array>
#include <utility>

namespace peersync::net::websocket {
namespace {

constexpr unsigned final_bit = 0x80;
constexpr unsigned reserved_bits = 0x70;
constexpr unsigned opcode_bits = 0x0F;
constexpr unsigned masked_bit = 0x80;
constexpr unsigned length_bits = 0x7F;
/// In place of a length, these say that it follows in two bytes, or in eight.
constexpr unsigned medium_length = 126;
constexpr unsigned long_length = 127;
constexpr std::size_t mask_bytes = 4;

void expect(bool holds) {
    if (!holds) {
        throw Error{Reason::protocol_violation, "a WebSocket frame is malformed"};
    }
}

bool is_control(Opcode opcode) {
    return opcode == Opcode::close || opcode == Opcode::ping || opcode == Opcode::pong;
}

std::uint64_t read_number(std::string_view bytes) {
    std::uint64_t number = 0;
    for (const char byte : bytes) {
        number = number << 8U | static_cast<unsigned char>(byte);
    }
    return number;
}

std::string masked(std::string_view payload, std::string_view mask) {
    std::string result{payload};
    for (std::size_t i = 0; !mask.empty() && i < result.size(); ++i) {
        result[i] = static_cast<char>(result[i] ^ mask[i % mask_bytes]);
    }
    return result;
}

std::size_t size_of_length(std::uint64_t short_length) {
    if (short_length == long_length) {
        return 8;
    }
    return short_length == medium_length ? 2 : 0;
}

} // namespace

struct Reader::Frame {
    bool is_final;
    Message content;
};

std::optional<Message> Reader::next() {
    while (std::optional<Frame> frame = next_frame()) {
        const Opcode opcode = frame->content.opcode;
        if (is_control(opcode)) {
            expect(frame->is_final && frame->content.payload.size() < medium_length);
            return std::move(frame->content);
        }
        if (unfinished_) {
            expect(opcode == Opcode::continuation);
            unfinished_->payload += frame->content.payload;
        } else {
            expect(opcode == Opcode::text || opcode == Opcode::binary);
            unfinished_ = std::move(frame->content);
        }
        if (frame->is_final) {
            return std::exchange(unfinished_, std::nullopt);
        }
    }
    return std::nullopt;
}

std::size_t Reader::held_bytes() const {
    return unread_.size() + (unfinished_ ? unfinished_->payload.size() : 0);
}

std::optional<Reader::Frame> Reader::next_frame() {
    const std::string_view bytes = unread_;
    if (bytes.size() < 2) {
        return std::nullopt;
    }
    const std::uint64_t first = read_number(bytes.substr(0, 1));
    const std::uint64_t second = read_number(bytes.substr(1, 1));
    expect((first & reserved_bits) == 0 && ((second & masked_bit) != 0) == (sender_ == Side::client));
    const std::size_t length_size = size_of_length(second & length_bits);
    const std::size_t mask_size = sender_ == Side::client ? mask_bytes : 0;
    const std::size_t header_size = 2 + length_size + mask_size;
    if (bytes.size() < header_size) {
        return std::nullopt;
    }
    const std::uint64_t length =
        length_size == 0 ? second & length_bits : read_number(bytes.substr(2, length_size));
    if (length > max_message_bytes_ - (unfinished_ ? unfinished_->payload.size() : 0)) {
        throw Error{Reason::request_too_large, "a WebSocket message is over {} bytes", max_message_bytes_};
    }
    if (bytes.size() - header_size < length) {
        return std::nullopt;
    }
    Frame frame{(first & final_bit) != 0,
                {static_cast<Opcode>(first & opcode_bits),
                 masked(bytes.substr(header_size, length), bytes.substr(2 + length_size, mask_size))}};
    unread_.erase(0, header_size + length);
    return frame;
}

std::string frame(Side sender, Opcode opcode, std::string_view payload) {
    std::string header = server_frame_header(opcode, payload.size());
    std::string mask;
    if (sender == Side::client) {
        header[1] = static_cast<char>(static_cast<unsigned char>(header[1]) | masked_bit);
        mask.resize(mask_bytes);
        randombytes_buf(mask.data(), mask.size());
    }
    return header + mask + masked(payload, mask);
}

std::string server_frame_header(Opcode opcode, std::size_t payload_bytes) {
    std::size_t short_length = payload_bytes;
    if (payload_bytes >= medium_length) {
        short_length = payload_bytes <= UINT16_MAX ? medium_length : long_length;
    }
    std::string header{static_cast<char>(final_bit | static_cast<unsigned>(opcode)),
                       static_cast<char>(short_length)};
    for (std::size_t left = size_of_length(short_length); left > 0; --left) {
        header += static_cast<char>(std::uint64_t{payload_bytes} >> (8 * (left - 1)));
    }
    return header;
}

std::string accept_key_for(std::string_view key) {
    const std::string text = std::string{key} + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
    std::array<unsigned char, SHA_DIGEST_LENGTH> digest{};
    SHA1(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
    return wire::to_base64(std::string{digest.begin(), digest.end()});
}

} // namespace peersync::net::websocket
