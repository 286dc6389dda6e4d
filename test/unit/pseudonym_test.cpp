#include "masks/pseudonym.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <limits>
#include <set>

namespace peersync::masks {
namespace {

constexpr std::string_view key = "0123456789abcdef";
constexpr std::array all_kinds{Pseudonym::text,  Pseudonym::email,   Pseudonym::name,
                               Pseudonym::phone, Pseudonym::integer, Pseudonym::uuid};

std::string masked(Pseudonym kind, std::string_view value, std::size_t max_length = 1000) {
    return pseudonym(kind, key, value, max_length);
}

std::int64_t masked(std::int64_t value) {
    return std::stoll(masked(Pseudonym::integer, std::to_string(value)));
}

std::string shape_of(std::string text) {
    for (char& c : text) {
        c = std::isdigit(c) != 0 ? '9' : std::islower(c) != 0 ? 'a' : std::isupper(c) != 0 ? 'A' : c;
    }
    return text;
}

TEST(Pseudonym, DependsOnTheKeyAndTheValue) {
    for (const Pseudonym kind : all_kinds) {
        const std::string result = masked(kind, "5550123456");
        EXPECT_NE(result, masked(kind, "5550123457"));
        EXPECT_NE(result, pseudonym(kind, "another key of 16+ bytes", "5550123456", 1000));
    }
}

// Receivers keep masked keys. If these changed, their next pull would duplicate every row.
TEST(Pseudonym, NeverChanges) {
    std::vector<std::string> results;
    std::ranges::transform(all_kinds, std::back_inserter(results),
                           [](Pseudonym kind) { return masked(kind, "5550123456"); });
    results.push_back(masked(Pseudonym::text, "a value of more than 16 bytes"));
    EXPECT_EQ(joined(results), "9552001023, abhsliu26y36evqy@example.com, Hejojopo Kuzetamujedo, 9552001023, "
                               "1072572147996941634, a3a65127-8404-4f75-8a76-2c8ca6e1f4ab, qjjbgz6079l98zmt");
}

TEST(Pseudonym, PermutesEverySmallintAndLeavesOnlyZero) {
    std::set<std::int64_t> results;
    for (std::int64_t value = -32768; value <= 32767; ++value) {
        const std::int64_t result = masked(value);
        ASSERT_EQ(result == value, value == 0);
        ASSERT_EQ(result < 0, value < 0);
        results.insert(result);
    }
    EXPECT_EQ(results.size(), 65536U);
    EXPECT_EQ(*results.begin(), -32768);
    EXPECT_EQ(*results.rbegin(), 32767);
}

TEST(Pseudonym, AnIntegerStaysInItsNarrowestType) {
    const auto width = [](std::int64_t n) {
        return n == static_cast<std::int16_t>(n) ? 2 : n == static_cast<std::int32_t>(n) ? 4 : 8;
    };
    for (const std::int64_t edge :
         {32767L, 32768L, 2147483647L, 2147483648L, std::numeric_limits<std::int64_t>::max()}) {
        EXPECT_EQ(width(masked(edge)), width(edge));
        EXPECT_EQ(width(masked(~edge)), width(~edge));
    }
}

TEST(Pseudonym, ShortCodesStayUniqueAndKeepTheirShape) {
    std::set<std::string> results;
    for (char letter = 'A'; letter <= 'Z'; ++letter) {
        for (int number = 0; number < 100; ++number) {
            const std::string code = fmt::format("{}-{:02}", letter, number);
            const std::string result = masked(Pseudonym::text, code, 4);
            ASSERT_EQ(shape_of(result), "A-99");
            ASSERT_NE(result, code);
            results.insert(result);
        }
    }
    EXPECT_EQ(results.size(), 2600U);
}

TEST(Pseudonym, AHashIsTheSameInEveryColumnThatHoldsTheValue) {
    for (const std::string value :
         {"", "-", "x", "fifteen letters", "just sixteen ch.", "more than sixteen letters"}) {
        EXPECT_EQ(masked(Pseudonym::text, value, value.size()), masked(Pseudonym::text, value)) << value;
    }
}

TEST(Pseudonym, NoLetterBeyondAsciiSurvives) {
    for (const Pseudonym kind : {Pseudonym::text, Pseudonym::phone}) {
        const std::string result = masked(kind, "Zoë", 3);
        EXPECT_EQ(result.size(), 3U);
        EXPECT_EQ(result.find_first_not_of("0123456789abcdefghijklmnopqrstuvwxyz"), std::string::npos);
    }
}

TEST(Pseudonym, LooksLikeWhatItStandsFor) {
    EXPECT_EQ(shape_of(masked(Pseudonym::phone, "+49 (30) 555-0123 x12")), "+99 (99) 999-9999 a99");
    EXPECT_EQ(masked(Pseudonym::phone, std::string(200, '7')).size(), 16U);
    EXPECT_EQ(shape_of(masked(Pseudonym::name, "x")), "Aaaaaaaa Aaaaaaaaaaaa");
    EXPECT_EQ(shape_of(masked(Pseudonym::name, "x", 9)), "Aaaaaaaa");
    EXPECT_EQ(masked(Pseudonym::email, "x").substr(16), "@example.com");
    EXPECT_EQ(masked(Pseudonym::email, "x", 20).substr(13), "@x.test");
}

} // namespace
} // namespace peersync::masks
