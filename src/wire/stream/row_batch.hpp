// A batch holds the rows of one frame as value after value, each a length and its bytes. The length is a
// base-128 varint of the size plus one, and zero means NULL. A reader never goes past the end of its batch.
#pragma once

#include "base/error.hpp"

#include <cstdint>
#include <span>

namespace peersync::wire {

inline void append_null(std::string& batch) {
    batch += '\0';
}

inline void append_value(std::string& batch, std::string_view bytes) {
    std::size_t length = bytes.size() + 1;
    for (; length >= 0x80; length >>= 7U) {
        batch += static_cast<char>(length | 0x80U);
    }
    batch += static_cast<char>(length);
    batch += bytes;
}

class BatchReader {
public:
    explicit BatchReader(std::string& batch) : unread_{batch} {}

    [[nodiscard]] bool at_end() const { return unread_.empty(); }

    /// Returns nothing for NULL. The byte after a value is writable too, as PostgreSQL's receive functions
    /// require.
    std::optional<std::span<char>> next_value() {
        std::size_t length = 0;
        for (unsigned shift = 0; shift < 35 && !unread_.empty(); shift += 7) {
            const auto byte = static_cast<unsigned char>(take(1).front());
            length |= std::size_t{byte & 0x7FU} << shift;
            if (byte >= 0x80) {
                continue;
            }
            if (length == 0) {
                return std::nullopt;
            }
            if (length - 1 <= unread_.size()) {
                return take(length - 1);
            }
            break;
        }
        throw Error{Reason::protocol_violation, "the stream is damaged: a row is cut short"};
    }

private:
    std::span<char> take(std::size_t size) {
        const std::span<char> taken = unread_.first(size);
        unread_ = unread_.subspan(size);
        return taken;
    }

    std::span<char> unread_;
};

} // namespace peersync::wire
