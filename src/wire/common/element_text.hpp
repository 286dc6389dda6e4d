// quoted_element() writes a text as an element of an array or a composite in PostgreSQL's text form. It
// always quotes, so no text is mistaken for NULL or for a separator.
#pragma once

#include <string>
#include <string_view>

namespace peersync::wire {

inline std::string quoted_element(std::string_view text) {
    std::string result = "\"";
    for (const char c : text) {
        result.append(c == '"' || c == '\\' ? 1 : 0, '\\') += c;
    }
    return result + '"';
}

} // namespace peersync::wire
