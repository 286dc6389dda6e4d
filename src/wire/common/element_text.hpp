#pragma once

#include <string>
#include <string_view>

namespace peersync::wire {

/// As an element in PostgreSQL's text form of an array or a composite.
inline std::string quoted_element(std::string_view text) {
    std::string result = "\"";
    for (const char c : text) {
        result.append(c == '"' || c == '\\' ? 1 : 0, '\\') += c;
    }
    return result + '"';
}

} // namespace peersync::wire
