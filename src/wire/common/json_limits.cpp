#include "wire/common/json_limits.hpp"

#include "base/error.hpp"

namespace peersync::wire {
namespace {

/// jansson's parser recurses, and its own limit of 2048 levels is more than a message ever needs.
constexpr int max_depth = 64;

} // namespace

void check_json_limits(std::string_view text, std::size_t max_values) {
    int depth = 0;
    std::size_t values = 0;
    bool in_string = false;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const char c = text[i];
        const bool opens = c == '[' || c == '{';
        if (in_string) {
            i += c == '\\' ? 1 : 0;
            in_string = c != '"';
        } else if (c == '"') {
            in_string = true;
        } else if (c == ']' || c == '}') {
            --depth;
        } else if (opens && ++depth > max_depth) {
            throw Error{Reason::protocol_violation, "JSON is nested more than {} levels deep", max_depth};
        } else if ((opens || c == ',') && ++values > max_values) {
            throw Error{Reason::request_too_large, "the JSON has more than {} values", max_values}.with_hint(
                "Pull fewer tables at a time, or with a shorter filter.");
        }
    }
}

} // namespace peersync::wire
