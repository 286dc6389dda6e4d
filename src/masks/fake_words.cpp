#include "masks/fake_words.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "masks/word_lists.hpp"

#include <algorithm>
#include <span>

namespace peersync::masks {
namespace {

/// Takes the lowest digit off `number`, in the base of the list's size.
const std::string& pick(std::uint64_t& number, std::span<const std::string> words) {
    const std::string& word = words[number % words.size()];
    number /= words.size();
    return word;
}

template <class Compose>
std::string other_than(const Digest& key, std::string_view value, Compose compose) {
    const std::string folded = lowered(trimmed(value));
    for (std::uint64_t number = keyed_number(key, folded);; ++number) {
        std::uint64_t digits = number;
        if (std::string words = compose(digits); words.size() != folded.size() || lowered(words) != folded) {
            return words;
        }
    }
}

std::span<const std::string> prose_of_length(std::size_t least, std::size_t most) {
    const Words& all = word_lists().prose;
    return {std::ranges::lower_bound(all, least, {}, &std::string::size),
            std::ranges::upper_bound(all, most, {}, &std::string::size)};
}

} // namespace

std::string first_name(const Digest& key, std::string_view value) {
    return other_than(key, value,
                      [](std::uint64_t& number) { return pick(number, word_lists().first_names); });
}

std::string last_name(const Digest& key, std::string_view value) {
    return other_than(key, value,
                      [](std::uint64_t& number) { return pick(number, word_lists().last_names); });
}

std::string full_name(const Digest& key, std::string_view value) {
    value = trimmed(value);
    return first_name(key, value.substr(0, value.find(' '))) + ' ' +
           last_name(key, value.substr(value.rfind(' ') + 1));
}

std::string street(const Digest& key, std::string_view value) {
    return other_than(key, value, [](std::uint64_t& number) {
        const std::string& landmark = pick(number, word_lists().landmarks);
        const std::string& kind = pick(number, word_lists().street_kinds);
        return fmt::format("{} {} {}", number % 999 + 1, landmark, kind);
    });
}

std::string city(const Digest& key, std::string_view value) {
    return other_than(key, value, [](std::uint64_t& number) {
        const std::string& start = pick(number, word_lists().city_starts);
        return start + pick(number, word_lists().city_ends);
    });
}

std::string company(const Digest& key, std::string_view value) {
    return other_than(key, value, [](std::uint64_t& number) {
        const std::string& landmark = pick(number, word_lists().landmarks);
        const std::string& trade = pick(number, word_lists().trades);
        return fmt::format("{} {} {}", landmark, trade, pick(number, word_lists().company_kinds));
    });
}

std::string prose(const Digest& key, std::string_view value) {
    constexpr std::size_t longest_word = 10;
    constexpr std::uint64_t words_in_a_sentence = 9;
    const std::size_t length = character_count(value);
    std::uint64_t seed = keyed_number(key, value);
    std::string text;
    for (bool starts_sentence = true; text.size() < length;) {
        seed = keyed_number(key, std::to_string(seed));
        std::uint64_t number = seed;
        // The last word fills the text up to the full stop. Any other leaves room for ". " and two more.
        const std::size_t room = std::max<std::size_t>(length - text.size() - 1, 1);
        const bool is_last = room <= longest_word;
        const std::size_t start = text.size();
        text += pick(number, is_last ? prose_of_length(room, room) : prose_of_length(1, room - 4));
        if (starts_sentence) {
            text[start] = static_cast<char>(text[start] - 'a' + 'A');
        }
        starts_sentence = number % words_in_a_sentence == 0;
        text += is_last ? "." : starts_sentence ? ". " : " ";
    }
    text.resize(length);
    return text;
}

} // namespace peersync::masks
