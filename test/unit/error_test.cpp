#include "base/error.hpp"

#include <gtest/gtest.h>

#include <stdexcept>

namespace peersync {
namespace {

template <class Exception>
Error caught_as_error(const Exception& exception) {
    try {
        throw Exception{exception};
    } catch (...) {
        return current_error();
    }
}

TEST(Error, TakesItsSqlstateFromItsReason) {
    const Error error{Reason::missing_column, "no column {}", "\"{}\""};
    EXPECT_EQ(error.sqlstate, "42703");
    EXPECT_STREQ(error.what(), "no column \"{}\"");
    EXPECT_FALSE(error.is_cancel());
    EXPECT_TRUE(Error(Reason::cancelled, "stopped").is_cancel());
}

TEST(Error, DetailEndsWithTheReason) {
    EXPECT_EQ(Error(Reason::invalid_token, "no").full_detail(), "Reason: invalid_token.");
    EXPECT_EQ(Error(Reason::invalid_token, "no").with_detail("One.").with_detail("{}.", 2).full_detail(),
              "One. 2. Reason: invalid_token.");
}

TEST(Error, WithoutAReasonTheDetailIsUnchanged) {
    Error error;
    error.add_detail("Key (id)=(1) already exists.");
    EXPECT_EQ(error.full_detail(), "Key (id)=(1) already exists.");
}

TEST(Error, EveryExceptionCanBeReported) {
    EXPECT_EQ(caught_as_error(Error{Reason::rate_limited, "slow down"}.with_hint("Wait.")).hint, "Wait.");
    EXPECT_EQ(caught_as_error(std::bad_alloc{}).sqlstate, "53200");
    EXPECT_EQ(caught_as_error(std::out_of_range{"index 9"}).message,
              "unexpected failure in pg_peersync: index 9");
    EXPECT_EQ(caught_as_error(42).reason, Reason::internal_error);
}

TEST(Reason, EveryOneCanCrossToAPeerAndBack) {
#define PEERSYNC_LIST(code, sqlstate, http_status) Reason::code,
    for (const Reason reason : {PEERSYNC_REASONS(PEERSYNC_LIST)}) {
        EXPECT_EQ(reason_with_code(code_of(reason)), reason);
        EXPECT_EQ(sqlstate_of(reason).size(), 5U) << code_of(reason);
        EXPECT_GE(http_status_of(reason), 400) << code_of(reason);
    }
#undef PEERSYNC_LIST
    EXPECT_EQ(reason_with_code("from_a_later_version"), std::nullopt);
}

} // namespace
} // namespace peersync
