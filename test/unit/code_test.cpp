#include "policy/code.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

TEST(Code, IsReadAsPeopleTypeIt) {
    for (const char* typed : {"AB23CD45", " ab23-cd45\n", "ab 23 cd 45", "Ab23\u2013cD45"}) {
        EXPECT_EQ(read_code(typed), "AB23CD45") << typed;
    }
}

TEST(Code, OtherLengthsAndLettersAreNone) {
    for (const char* typed : {"", "AB23CD4", "AB23CD456", "AB23CD40", "AB23CD4I"}) {
        EXPECT_EQ(read_code(typed), std::nullopt) << typed;
    }
}

TEST(Code, ANewOneReadsAsItself) {
    const std::string code = new_code();
    EXPECT_EQ(read_code(code), code);
    EXPECT_NE(new_code(), code);
}

} // namespace
} // namespace peersync::policy
