#include "wire/phoenix/frame.hpp"

#include "base/error.hpp"

namespace peersync::wire {

PhoenixFrame PhoenixFrame::parse(std::string_view text) {
    const std::vector<JsonText> parts = JsonText{text}.elements();
    if (parts.size() != 5) {
        throw Error{Reason::protocol_violation, "a message is not [join_ref, ref, topic, event, payload]"};
    }
    return {parts[0], parts[1], parts[2].string(), parts[3].string(), parts[4]};
}

std::string PhoenixFrame::text() const {
    return fmt::format("[{},{},{},{},{}]", join_ref.raw(), ref.raw(), Json{topic}.dump(), Json{event}.dump(),
                       payload.raw());
}

} // namespace peersync::wire
