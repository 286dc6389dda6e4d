// An invite is "peersync1_" and, in base64url: a letter for the kind, the secret, a line feed, the URL with
// its pin, and the first bytes of the SHA-256 of all that.
#include "wire/common/invite.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/base64.hpp"

#include <sodium.h>

#include <algorithm>
#include <array>

namespace peersync::wire {
namespace {

constexpr std::string_view label = "peersync1_";
constexpr std::size_t checksum_bytes = 4;
constexpr char token_letter = 't';
constexpr char code_letter = 'c';

std::string checksum_of(std::string_view content) {
    std::array<unsigned char, crypto_hash_sha256_BYTES> digest{};
    crypto_hash_sha256(digest.data(), reinterpret_cast<const unsigned char*>(content.data()), content.size());
    return {digest.begin(), digest.begin() + checksum_bytes};
}

/// Without what mail, chat and psql put into and around a long word.
std::string unwrapped(std::string_view pasted) {
    std::string text{pasted};
    std::erase_if(text, [](char c) {
        const auto byte = static_cast<unsigned char>(c);
        return byte <= ' ' || byte >= 0x80 ||
               std::string_view{"\"'`<>|+\\"}.find(c) != std::string_view::npos;
    });
    return text;
}

Error bad_invite(std::string_view why) {
    return Error{Reason::invalid_argument, "the invite {}", why}.with_hint(
        "Copy the whole invite again. If it is lost, sync_regenerate_token() on the sender makes a new one.");
}

/// Other text may follow the invite, so this looks for the place where the checksum fits.
std::string checked_content(std::string_view encoded) {
    constexpr std::size_t longest_invite = 4096;
    for (std::size_t length = std::min(encoded.size(), longest_invite); length > 0; --length) {
        const std::string bytes = from_base64(encoded.substr(0, length)).value_or("");
        std::string content = bytes.substr(0, std::max(bytes.size(), checksum_bytes) - checksum_bytes);
        if (!content.empty() && bytes.ends_with(checksum_of(content))) {
            return content;
        }
    }
    throw bad_invite("is cut short or mistyped");
}

} // namespace

bool Invite::resembles(std::string_view pasted) {
    // A URL may name a database whose name starts like an invite.
    const std::string text = lowered(unwrapped(pasted));
    const std::size_t start = text.find(label);
    return start != std::string::npos && (start == 0 || text[start - 1] != '/');
}

Invite Invite::parse(std::string_view pasted) {
    if (!resembles(pasted)) {
        throw bad_invite(fmt::format("does not have \"{}\"", label));
    }
    const std::string text = unwrapped(pasted);
    const std::string content = checked_content(text.substr(lowered(text).find(label) + label.size()));
    const std::size_t line_feed = content.find('\n');
    if (line_feed == std::string::npos ||
        (content.front() != token_letter && content.front() != code_letter)) {
        throw bad_invite("is of a kind that this version of pg_peersync does not know");
    }
    return {.url = SiteUrl::parse(content.substr(line_feed + 1)),
            .kind = content.front() == token_letter ? Kind::token : Kind::code,
            .secret = content.substr(1, line_feed - 1)};
}

std::string Invite::text() const {
    const std::string content = fmt::format("{}{}\n{}", kind == Kind::token ? token_letter : code_letter,
                                            secret, url.text_with_pin());
    return std::string{label} + to_base64url(content + checksum_of(content));
}

} // namespace peersync::wire
