// This unit turns the messages of a binary COPY into the batches of wire/stream/row_batch.hpp. It takes no
// length on trust.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace peersync::wire {

class CopyParser {
public:
    explicit CopyParser(std::size_t columns) : columns_{columns} {}

    /// A message has one row at most. Throws `protocol_violation` unless it is sound.
    void append_row(std::string_view message, std::string& batch);

private:
    std::size_t columns_;
    bool has_begun_ = false;
};

} // namespace peersync::wire
