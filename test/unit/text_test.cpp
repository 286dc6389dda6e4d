#include "base/text.hpp"

#include <gtest/gtest.h>

namespace peersync {
namespace {

TEST(Text, TrimsWhatPastingLeavesAround) {
    EXPECT_EQ(trimmed("\uFEFF \t\u00A0a b\u200B\r\n"), "a b");
    EXPECT_EQ(trimmed(" \u00A0 "), "");
    EXPECT_EQ(trimmed(""), "");
}

TEST(Text, TrimmingKeepsALetterThatEndsInTheSameByteAsANoBreakSpace) {
    EXPECT_EQ(trimmed("voilà"), "voilà");
}

TEST(Text, LowersOnlyAsciiAsSqlDoes) {
    EXPECT_EQ(lowered("@AZ[ Größe Ä"), "@az[ größe Ä");
}

TEST(Text, JoinsEmptyPartsToo) {
    EXPECT_EQ(joined({}), "");
    EXPECT_EQ(joined({"a"}), "a");
    EXPECT_EQ(joined({"", "b", ""}, "|"), "|b|");
}

TEST(Text, PrintableTextCannotForgeALogLine) {
    EXPECT_EQ(printable("a\r\nLOG: b\x1B[0m\x7F"), "a??LOG: b?[0m?");
    EXPECT_EQ(printable(std::string_view{"a\0b", 3}), "a?b");
}

TEST(Text, PrintableTextIsValidUtf8) {
    EXPECT_EQ(printable("é€🦉"), "é€🦉");
    EXPECT_EQ(printable("\xC0\xAF"), "??") << "overlong";
    EXPECT_EQ(printable("\xE0\x80\xAF"), "???") << "overlong";
    EXPECT_EQ(printable("\xED\xA0\x80"), "???") << "a surrogate";
    EXPECT_EQ(printable("\xF4\x90\x80\x80"), "????") << "beyond Unicode";
    EXPECT_EQ(printable("a\xE2\x82"), "a??") << "cut short";
}

TEST(Text, PrintableTextIsCutBetweenCharacters) {
    EXPECT_EQ(printable("abc", 3), "abc");
    EXPECT_EQ(printable("abcd", 3), "abc...");
    EXPECT_EQ(printable("ééé", 3), "éé...");
}

} // namespace
} // namespace peersync
