// A keyword is an enumeration that users spell as words. Its words are declared once, in the order of the
// enumerators:
//
//     enum class Colour { red, green };
//     constexpr auto keywords(Colour) { return std::array{"red", "green"}; }
#pragma once

#include "base/error.hpp"
#include "base/text.hpp"

#include <array>

namespace peersync {

template <class Enum>
concept Keyword = requires(Enum value) {
    keywords(value);
};

template <Keyword Enum>
std::string keyword_of(Enum value) {
    return keywords(value).at(static_cast<std::size_t>(value));
}

/// Reads a keyword in any letter case. `what` names it in the error, which lists the valid ones.
template <Keyword Enum>
Enum parse_keyword(std::string_view text, std::string_view what) {
    const auto words = keywords(Enum{});
    const std::string wanted = lowered(trimmed(text));
    for (std::size_t i = 0; i < words.size(); ++i) {
        if (wanted == words.at(i)) {
            return static_cast<Enum>(i);
        }
    }
    throw Error{Reason::invalid_argument, "unknown {} \"{}\"", what, printable(text)}.with_hint(
        "Use one of: {}.", joined({words.begin(), words.end()}));
}

} // namespace peersync
