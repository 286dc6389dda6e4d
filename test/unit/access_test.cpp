#include "policy/access.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using namespace std::chrono;

constexpr Time noon = sys_days{2026y / 3 / 28} + 12h;

Policy active() {
    Policy policy;
    policy.connection_name = "partner";
    policy.status = Status::active;
    return policy;
}

Caller caller_at(Time time, seconds utc_offset = {}) {
    return {.now = {.time = time, .utc_offset = utc_offset}, .address = {}};
}

std::string_view verdict(const Policy& policy, const Caller& caller = caller_at(noon)) {
    const std::optional<Error> refusal = check_access(policy, caller);
    return refusal ? code_of(refusal->reason.value()) : "allowed";
}

bool allows_address(std::string_view range, const std::string& address) {
    Policy policy = active();
    policy.addresses = {AddressRange::parse(range).value()};
    Caller caller = caller_at(noon);
    caller.address = address;
    return verdict(policy, caller) == "allowed";
}

/// The minutes of a UTC day in which Berlin's clocks show one of the hours. They change at 01:00 UTC.
minutes open_in_berlin(const Hours& allowed, sys_days day, hours offset_before, hours offset_after) {
    minutes open{};
    for (minutes since = -2h; since < 20h; ++since) {
        open +=
            allowed.include({.time = day + since, .utc_offset = since < 1h ? offset_before : offset_after})
                ? 1min
                : 0min;
    }
    return open;
}

TEST(Access, OnlyAnActiveConnectionPasses) {
    Policy policy = active();
    EXPECT_EQ(verdict(policy), "allowed");
    for (const Status status : {Status::pending, Status::suspended, Status::revoked}) {
        policy.status = status;
        EXPECT_EQ(verdict(policy), "connection_not_active");
    }
}

TEST(Access, TheDateEndsItToTheMicrosecond) {
    Policy policy = active();
    policy.expires_at = noon;
    EXPECT_EQ(verdict(policy, caller_at(noon - 1us)), "allowed");
    EXPECT_EQ(verdict(policy, caller_at(noon)), "connection_expired");
}

TEST(Access, ALimitRefusesOnceItIsUsedUp) {
    Policy policy = active();
    policy.downloads = {.limit = 3, .used = 2};
    policy.records = {.limit = 100, .used = 99};
    EXPECT_EQ(verdict(policy), "allowed");
    EXPECT_FALSE(check_records(policy, 1));
    EXPECT_TRUE(check_records(policy, 2));
    policy.records.used = 100;
    EXPECT_EQ(verdict(policy), "record_limit_reached");
    policy.downloads.used = 3;
    EXPECT_EQ(verdict(policy), "download_limit_reached");
}

TEST(Access, ALimitLoweredBelowItsUseLeavesNothing) {
    EXPECT_EQ((Quota{.limit = 5, .used = 9}.remaining()), 0);
    EXPECT_EQ((Quota{.limit = {}, .used = 9}.remaining()), std::nullopt);
}

TEST(Access, AnExpiredConnectionReportsItsCauseUntilItIsRevoked) {
    Policy policy = active();
    policy.status = Status::expired;
    policy.expired_for = Reason::download_limit_reached;
    EXPECT_EQ(verdict(policy), "download_limit_reached");
    policy.status = Status::revoked;
    EXPECT_EQ(verdict(policy), "connection_not_active");
}

TEST(Access, APaidDownloadOutlastsTheLimitsButNothingElse) {
    Caller holder = caller_at(noon);
    holder.holds_download = true;
    Policy policy = active();
    policy.downloads = {.limit = 1, .used = 1};
    EXPECT_EQ(verdict(policy, holder), "allowed");
    policy.status = Status::expired;
    policy.expired_for = Reason::download_limit_reached;
    EXPECT_EQ(verdict(policy, holder), "allowed");
    policy.expires_at = noon;
    EXPECT_EQ(verdict(policy, holder), "connection_expired");
    policy.status = Status::suspended;
    EXPECT_EQ(verdict(policy, holder), "connection_not_active");
}

TEST(Hours, TheEndIsNotIncluded) {
    Policy policy = active();
    policy.hours = {.start = 2, .end = 5};
    const Time midnight = noon - 12h;
    EXPECT_EQ(verdict(policy, caller_at(midnight + 2h - 1us)), "outside_allowed_hours");
    EXPECT_EQ(verdict(policy, caller_at(midnight + 2h)), "allowed");
    EXPECT_EQ(verdict(policy, caller_at(midnight + 5h - 1us)), "allowed");
    EXPECT_EQ(verdict(policy, caller_at(midnight + 5h)), "outside_allowed_hours");
}

TEST(Hours, WrapPastMidnight) {
    const auto open_hours = [](const Hours& allowed) {
        std::string day;
        for (hours hour{}; hour < 24h; ++hour) {
            day += allowed.include({.time = noon - 12h + hour}) ? '#' : '.';
        }
        return day;
    };
    EXPECT_EQ(open_hours({22, 6}), "######................##");
    EXPECT_EQ(open_hours({22, 0}), "......................##");
    EXPECT_EQ(open_hours({22, 24}), "......................##");
    EXPECT_EQ(open_hours({0, 24}), "########################");
}

TEST(Hours, FollowOffsetsThatAreNotWholeHours) {
    const Hours evening{.start = 18, .end = 19};
    EXPECT_FALSE(evening.include({.time = noon + 14min, .utc_offset = 5h + 45min}));
    EXPECT_TRUE(evening.include({.time = noon + 15min, .utc_offset = 5h + 45min}));
    EXPECT_TRUE(evening.include({.time = noon - 10h, .utc_offset = -8h}));
}

TEST(Hours, FollowTheClocksThroughDaylightSaving) {
    const sys_days spring{2026y / 3 / 29};
    const sys_days autumn{2026y / 10 / 25};
    EXPECT_EQ(open_in_berlin({2, 5}, spring, 1h, 2h), 2h);
    EXPECT_EQ(open_in_berlin({2, 3}, spring, 1h, 2h), 0h);
    EXPECT_EQ(open_in_berlin({2, 5}, autumn, 2h, 1h), 4h);
}

TEST(Addresses, RangesEndAtTheirEdges) {
    EXPECT_FALSE(allows_address("192.0.2.64/26", "192.0.2.63"));
    EXPECT_TRUE(allows_address("192.0.2.64/26", "192.0.2.64"));
    EXPECT_TRUE(allows_address("192.0.2.64/26", "192.0.2.127"));
    EXPECT_FALSE(allows_address("192.0.2.64/26", "192.0.2.128"));
    EXPECT_TRUE(allows_address("192.0.2.77/24", "192.0.2.1"));
    EXPECT_FALSE(allows_address("192.0.2.1", "192.0.2.0"));
    EXPECT_TRUE(allows_address("2001:db8::/127", "2001:db8::1"));
    EXPECT_FALSE(allows_address("2001:db8::/127", "2001:db8::2"));
}

TEST(Addresses, AMappedAddressIsItsIPv4Address) {
    EXPECT_TRUE(allows_address("192.0.2.0/24", "::ffff:192.0.2.7"));
    EXPECT_TRUE(allows_address("192.0.2.0/24", "::ffff:c000:207"));
    EXPECT_TRUE(allows_address("::ffff:192.0.2.0/120", "192.0.2.7"));
    EXPECT_FALSE(allows_address("192.0.2.0/24", "::192.0.2.7"));
}

TEST(Addresses, TheWidestRangeKeepsToItsFamily) {
    EXPECT_TRUE(allows_address("0.0.0.0/0", "203.0.113.9"));
    EXPECT_FALSE(allows_address("0.0.0.0/0", "2001:db8::1"));
    EXPECT_TRUE(allows_address("::/0", "2001:db8::1"));
    EXPECT_FALSE(allows_address("::/0", "203.0.113.9"));
}

TEST(Addresses, WhatIsNoAddressIsRefused) {
    for (const char* text : {"", "unknown", "192.0.2.7, 192.0.2.8", "192.0.2"}) {
        EXPECT_FALSE(allows_address("0.0.0.0/0", text)) << text;
    }
    for (const char* text : {"192.0.2.0/33", "192.0.2.0/-1", "192.0.2.0/", "192.0.2.0/8x", "::/129"}) {
        EXPECT_FALSE(AddressRange::parse(text)) << text;
    }
}

TEST(Status, EachStepLeadsOnlyWhereTheFlowAllows) {
    const auto outcomes = [](Step step) {
        std::vector<std::string> results;
        for (const Status from :
             {Status::pending, Status::active, Status::suspended, Status::revoked, Status::expired}) {
            try {
                results.push_back(keyword_of(from) + " > " + keyword_of(status_after(step, from, "partner")));
            } catch (const Error& error) {
                EXPECT_EQ(error.reason, Reason::illegal_status_change);
            }
        }
        return joined(results);
    };
    EXPECT_EQ(outcomes(Step::approve), "pending > active");
    EXPECT_EQ(outcomes(Step::suspend), "active > suspended");
    EXPECT_EQ(outcomes(Step::reactivate), "suspended > active, expired > active");
    EXPECT_EQ(outcomes(Step::expire), "active > expired");
    EXPECT_EQ(outcomes(Step::revoke),
              "pending > revoked, active > revoked, suspended > revoked, expired > revoked");
}

} // namespace
} // namespace peersync::policy
