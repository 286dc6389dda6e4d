#pragma once

#include "wire/common/url.hpp"

#include <string>
#include <string_view>

namespace peersync::wire {

/// All that a receiver needs to reach a sender, as one string that can be sent by chat or mail.
struct Invite {
    enum class Kind { token, code };

    /// With the pin, if the site has one.
    SiteUrl url;
    Kind kind = Kind::token;
    std::string secret;

    /// True if the text is meant as an invite, whole or not, and so is no URL.
    static bool resembles(std::string_view pasted);

    /// Ignores spaces, line breaks and the marks that quote a text. Throws `invalid_argument`.
    static Invite parse(std::string_view pasted);

    [[nodiscard]] std::string text() const;

    bool operator==(const Invite&) const = default;
};

} // namespace peersync::wire
