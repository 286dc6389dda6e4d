#include "wire/stream/attachments.hpp"

namespace peersync::wire {

// A line of JSON is followed by the bytes.
Attachment Attachment::from_bytes(std::string_view message) {
    const std::size_t end_of_line = message.find('\n');
    if (end_of_line == std::string_view::npos) {
        throw Error{Reason::protocol_violation, "an attachment has no head"};
    }
    const Json head = Json::parse(message.substr(0, end_of_line));
    return {.kind = parse_keyword<AttachmentKind>(head["kind"].string(), "kind of attachment"),
            .name = {head["schema"].string(), head["name"].string()},
            .number = head["number"].integer(),
            .bytes = std::string{message.substr(end_of_line + 1)}};
}

std::string Attachment::to_bytes() const {
    const Json head = Json::object(
        {{"kind", keyword_of(kind)}, {"schema", name.schema}, {"name", name.name}, {"number", number}});
    return head.dump() + '\n' + bytes;
}

} // namespace peersync::wire
