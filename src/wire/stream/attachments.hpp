// Attachments are the data outside tables that a pull's rows need. If the request asks for them, they open
// the row stream, so they come from the rows' snapshot and pass the same gate.
#pragma once

#include "base/keyword.hpp"
#include "policy/table_name.hpp"
#include "wire/common/json.hpp"

namespace peersync::wire {

enum class AttachmentKind {
    /// `name` is a sequence, `number` its last value, and `bytes` is not empty if that value has been used.
    sequence,
    /// `name` is an extension and one of its tables, and `bytes` a JSON array of rows.
    extension_rows,
    /// `number` is a large object, `name` the table that refers to it, and `bytes` its digest.
    large_object,
    /// The receiver is to say which of the large objects since the last question it wants. `bytes` is the
    /// route.
    question,
    /// `number` is a large object, and `bytes` the next part of it. An empty part ends it.
    content,
    /// `bytes` names something that is not sent, and says why.
    left_out,
    end,
};

constexpr auto keywords(AttachmentKind /*unused*/) {
    return std::array{"sequence", "extension_rows", "large_object", "question", "content", "left_out", "end"};
}

/// No question is about more large objects than this.
constexpr std::size_t large_objects_per_question = 5000;

struct Attachment {
    static Attachment from_bytes(std::string_view message);
    [[nodiscard]] std::string to_bytes() const;

    AttachmentKind kind = AttachmentKind::end;
    policy::TableName name = {};
    std::int64_t number = 0;
    std::string bytes = {};
};

} // namespace peersync::wire
