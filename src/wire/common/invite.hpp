// An invite is all that a receiver needs to reach a sender, as one string that can be sent by chat or mail.
// It holds a token or a code, and is as secret as they are.
#pragma once

#include "wire/common/url.hpp"

#include <string>
#include <string_view>

namespace peersync::wire {

struct Invite {
    enum class Kind { token, code };

    /// The sender's URL, with the pin of its certificate if it has one.
    SiteUrl url;
    Kind kind = Kind::token;
    std::string secret;

    /// Whether the text is meant as an invite, even a damaged one, rather than as a URL.
    static bool resembles(std::string_view pasted);

    /// Ignores spaces, line breaks and the marks that quote a text. Throws `invalid_argument`.
    static Invite parse(std::string_view pasted);

    [[nodiscard]] std::string text() const;

    bool operator==(const Invite&) const = default;
};

} // namespace peersync::wire
