#include "wire/plain/copy_rows.hpp"

#include "base/error.hpp"
#include "wire/stream/row_batch.hpp"

#include <utility>

namespace peersync::wire {
namespace {

Error malformed_copy() {
    return Error{Reason::protocol_violation, "the server's rows are not in the format of binary COPY"};
}

std::string_view take(std::string_view& unread, std::size_t size) {
    if (size > unread.size()) {
        throw malformed_copy();
    }
    return std::exchange(unread, unread.substr(size)).substr(0, size);
}

template <class Number>
Number take_number(std::string_view& unread) {
    std::uint32_t number = 0;
    for (const char byte : take(unread, sizeof(Number))) {
        number = number << 8U | static_cast<unsigned char>(byte);
    }
    return static_cast<Number>(number);
}

void skip_header(std::string_view& unread) {
    constexpr std::string_view signature_and_flags{"PGCOPY\n\377\r\n\0\0\0\0\0", 15};
    if (take(unread, signature_and_flags.size()) != signature_and_flags) {
        throw malformed_copy();
    }
    take(unread, take_number<std::uint32_t>(unread));
}

} // namespace

void CopyParser::append_row(std::string_view message, std::string& batch) {
    if (!std::exchange(has_begun_, true)) {
        skip_header(message);
    }
    const int count = message.empty() ? -1 : take_number<std::int16_t>(message);
    if (count == -1) {
        return;
    }
    // A row without columns must still take up room, to be counted.
    if (count == 0) {
        append_null(batch);
    }
    for (int i = 0; i < count; ++i) {
        const auto size = take_number<std::int32_t>(message);
        size == -1 ? append_null(batch) : append_value(batch, take(message, size));
    }
    if (std::cmp_not_equal(count, columns_) || !message.empty()) {
        throw malformed_copy();
    }
}

} // namespace peersync::wire
