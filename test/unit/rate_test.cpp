#include "policy/rate.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using namespace std::chrono;

constexpr Time start = sys_days{2026y / 3 / 28};

/// How many events pass at one instant.
int burst(const Rate& rate, Time& paid_until, Time now) {
    int passed = 0;
    for (; !rate.wait(paid_until, now); ++passed) {
        paid_until = rate.after_event(paid_until, now);
    }
    return passed;
}

TEST(Rate, LetsAMinutesWorthThroughThenOneAtATime) {
    const Rate rate{.per_minute = 6};
    Time paid_until{};
    EXPECT_EQ(burst(rate, paid_until, start), 6);
    EXPECT_EQ(rate.wait(paid_until, start), 10s);
    EXPECT_EQ(rate.wait(paid_until, start + 9500ms), 1s);
    EXPECT_EQ(burst(rate, paid_until, start + 10s), 1);
    EXPECT_EQ(burst(rate, paid_until, start + 1h), 6);
}

TEST(Rate, ALimitThatDoesNotDivideAMinuteIsStillExact) {
    for (const int limit : {1, 7, 61, 997}) {
        Time paid_until{};
        EXPECT_EQ(burst({.per_minute = limit}, paid_until, start), limit);
    }
}

TEST(Rate, AClockThatIsSetBackLocksNobodyOut) {
    const Rate rate{.per_minute = 6};
    Time paid_until{};
    burst(rate, paid_until, start);
    EXPECT_EQ(burst(rate, paid_until, start - 1h), 6);
}

TEST(Throttle, CountsEachAddressAndScopeApart) {
    const Rate rate{.per_minute = 1};
    Throttle throttle;
    throttle.count(Throttle::key_of("token", "192.0.2.1"), rate, start);
    EXPECT_EQ(throttle.wait(Throttle::key_of("token", "192.0.2.1"), rate, start), 60s);
    EXPECT_EQ(throttle.wait(Throttle::key_of("token", "::ffff:192.0.2.1"), rate, start), 60s);
    EXPECT_EQ(throttle.wait(Throttle::key_of("token", "192.0.2.2"), rate, start), std::nullopt);
    EXPECT_EQ(throttle.wait(Throttle::key_of("password", "192.0.2.1"), rate, start), std::nullopt);
}

TEST(Throttle, AGuesserHoldsUpNoneOfManyOthers) {
    const Rate rate{.per_minute = 1};
    Throttle throttle;
    throttle.count(Throttle::key_of("token", "192.0.2.1"), rate, start);
    int held_up = 0;
    for (int host = 0; host < 65536; ++host) {
        const std::string address = "10.0." + std::to_string(host / 256) + '.' + std::to_string(host % 256);
        held_up += throttle.wait(Throttle::key_of("token", address), rate, start) ? 1 : 0;
    }
    EXPECT_EQ(held_up, 0);
}

TEST(Throttle, GoesOnCountingAfterTheClockIsSetBack) {
    const Rate rate{.per_minute = 1};
    const std::size_t key = Throttle::key_of("token", "192.0.2.1");
    Throttle throttle;
    throttle.count(key, rate, start + 1h);
    EXPECT_EQ(throttle.wait(key, rate, start), std::nullopt);
    throttle.count(key, rate, start);
    EXPECT_EQ(throttle.wait(key, rate, start), 60s);
}

TEST(Throttle, AnIPv6SubnetIsOneAddress) {
    EXPECT_EQ(Throttle::key_of("token", "2001:db8::1"), Throttle::key_of("token", "2001:db8::ffff:2"));
    EXPECT_NE(Throttle::key_of("token", "2001:db8::1"), Throttle::key_of("token", "2001:db8:0:1::1"));
}

} // namespace
} // namespace peersync::policy
