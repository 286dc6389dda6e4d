#include "masks/value_shapes.hpp"

#include "base/address.hpp"
#include "base/text.hpp"

#include <algorithm>
#include <array>

namespace peersync::masks {
namespace {

constexpr auto nowhere = std::string_view::npos;

bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

bool is_capital(char c) {
    return c >= 'A' && c <= 'Z';
}

bool has_only(std::string_view text, std::string_view characters) {
    return text.find_first_not_of(characters) == nowhere;
}

std::string without(std::string_view text, std::string_view characters) {
    std::string rest{text};
    std::erase_if(rest, [&](char c) { return characters.find(c) != nowhere; });
    return rest;
}

/// Returns the text with a 9 for each digit.
std::string layout_of(std::string_view text) {
    std::string layout{text};
    std::ranges::replace_if(layout, is_digit, '9');
    return layout;
}

bool is_among(std::string_view word, std::string_view words) {
    return words.find(' ' + lowered(word) + ' ') != nowhere;
}

} // namespace

bool is_email(std::string_view text) {
    const std::size_t at = text.find('@');
    const std::size_t dot = text.rfind('.');
    return at != nowhere && at > 0 && at == text.rfind('@') && dot != nowhere && dot > at + 1 &&
           dot + 2 < text.size() && text.find_first_of(" \t\n/:,;") == nowhere && !is_digit(text[at + 1]) &&
           !is_digit(text.back());
}

bool is_card_number(std::string_view text) {
    const std::string digits = without(text, " -");
    if (digits.size() < 13 || digits.size() > 19 || !std::ranges::all_of(digits, is_digit) ||
        digits[0] < '2' || digits[0] > '6') {
        return false;
    }
    int sum = 0;
    for (std::size_t i = 0; i < digits.size(); ++i) {
        const int weighted = (digits[digits.size() - 1 - i] - '0') * (i % 2 == 0 ? 1 : 2);
        sum += weighted / 10 + weighted % 10;
    }
    return sum % 10 == 0;
}

bool is_ip_address(std::string_view text) {
    return std::ranges::count(text, '.') + std::ranges::count(text, ':') >= 2 &&
           policy::AddressRange::parse(text).has_value();
}

bool is_phone_number(std::string_view text) {
    const auto digits = std::ranges::count_if(text, is_digit);
    const std::string layout = layout_of(text);
    const bool is_laid_out = text.starts_with('+') || text.starts_with('(') || layout == "999-999-9999" ||
                             layout == "999.999.9999" || layout == "999 999 9999" ||
                             layout == "9-999-999-9999" ||
                             (text.starts_with('0') && text.find(' ') != nowhere);
    return digits >= 7 && digits <= 15 && is_laid_out && has_only(layout, "9 +-./()");
}

bool is_social_security_number(std::string_view text) {
    return layout_of(text) == "999-99-9999";
}

bool is_iban(std::string_view text) {
    std::string account = without(text, " ");
    if (account.size() < 15 || account.size() > 34 || !is_capital(account[0]) || !is_capital(account[1]) ||
        !std::ranges::all_of(account, [](char c) { return is_digit(c) || is_capital(c); })) {
        return false;
    }
    std::rotate(account.begin(), account.begin() + 4, account.end());
    int remainder = 0;
    for (const char c : account) {
        remainder = (is_digit(c) ? remainder * 10 + (c - '0') : remainder * 100 + (c - 'A' + 10)) % 97;
    }
    return remainder == 1;
}

bool is_secret(std::string_view text) {
    constexpr auto prefixes = std::to_array<std::string_view>(
        {"$2a$",    "$2b$",        "$2y$",       "$argon2", "$scrypt$", "$5$",      "$6$",
         "$pbkdf2", "pbkdf2_",     "SCRAM-SHA-", "eyJ",     "sk_live_", "sk_test_", "whsec_",
         "ghp_",    "github_pat_", "glpat-",     "xoxb-",   "xoxp-",    "AKIA",     "-----BEGIN"});
    const std::size_t scheme = text.find("://");
    const std::string_view authority =
        scheme == nowhere ? "" : text.substr(scheme + 3, text.find('/', scheme + 3) - scheme - 3);
    return (authority.find('@') != nowhere && authority.find(':') < authority.find('@')) ||
           (text.size() >= 16 &&
            std::ranges::any_of(prefixes, [&](auto prefix) { return text.starts_with(prefix); }));
}

bool is_persons_name(std::string_view text) {
    constexpr std::string_view common =
        " ada adam ahmed alan alex ali alice amanda amy ana andrea andrew ann anna anne anthony barbara ben "
        "betty bob"
        " brian carlos carol charles chen chris christopher daniel david dorothy edward elena elizabeth "
        "emily emma"
        " eric eva fatima frank george grace hannah hans helen ivan jack james jan jane jason jean jennifer "
        "jessica"
        " joao john jose joseph juan julia karen kevin laura linda lisa luca lucas luis marco margaret maria "
        "marie"
        " mark martin mary matthew michael michelle mohammed nancy olga olivia patricia paul peter priya raj "
        "richard"
        " robert sandra sara sarah sofia sophie steven susan thomas tom wei william yuki ";
    const std::vector<std::string> words = split(text, ' ');
    return (words.size() == 2 || words.size() == 3) && is_among(words.front(), common) &&
           is_capital(words.front()[0]) && (words.back()[0] < 'a' || words.back()[0] > 'z') &&
           std::ranges::none_of(text, is_digit);
}

bool is_street_address(std::string_view text) {
    constexpr std::string_view kinds =
        " street st avenue ave road rd lane ln drive dr boulevard blvd way place court ";
    const std::vector<std::string> words = split(without(text, ".,"), ' ');
    return words.size() >= 3 && words.size() <= 12 && is_digit(words.front()[0]) &&
           std::any_of(words.begin() + 2, words.end(), [&](auto& word) { return is_among(word, kinds); });
}

} // namespace peersync::masks
