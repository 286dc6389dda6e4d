#include "policy/access.hpp"

#include <algorithm>

namespace peersync::policy {
namespace {

Error expiry(const Policy& policy, Reason cause) {
    const std::string_view what = cause == Reason::download_limit_reached ? "has used up its downloads"
                                  : cause == Reason::record_limit_reached ? "has used up its records"
                                                                          : "has expired";
    return Error{cause, "connection \"{}\" {}", policy.connection_name, what}.with_hint(
        "{}", advice_for(Status::expired));
}

std::optional<Error> check_status(const Policy& policy) {
    if (policy.status == Status::active || policy.status == Status::expired) {
        return std::nullopt;
    }
    return Error{Reason::connection_not_active, "connection \"{}\" is {}", policy.connection_name,
                 keyword_of(policy.status)}
        .with_hint("{}", advice_for(policy.status));
}

std::optional<Error> check_lifetime(const Policy& policy, const Caller& caller) {
    std::optional<Error> due = check_expiry(policy, caller.now.time);
    if (policy.status == Status::expired) {
        const Reason cause = policy.expired_for.value_or(Reason::connection_expired);
        if (!caller.holds_download || cause == Reason::connection_expired) {
            return expiry(policy, cause);
        }
    }
    if (due && caller.holds_download && due->reason != Reason::connection_expired) {
        return std::nullopt;
    }
    return due;
}

std::optional<Error> check_hours(const Policy& policy, const Moment& now) {
    if (!policy.hours || policy.hours->include(now)) {
        return std::nullopt;
    }
    return Error{Reason::outside_allowed_hours, "connection \"{}\" cannot be used at this hour",
                 policy.connection_name}
        .with_detail("Its hours are from {:02}:00 up to {:02}:00, {}.", policy.hours->start,
                     policy.hours->end, policy.time_zone)
        .with_hint("Pull within those hours, or have the sender's admin change allowed_hours_start and "
                   "allowed_hours_end.");
}

} // namespace

bool Hours::include(const Moment& moment) const {
    const Time local = moment.time + moment.utc_offset;
    const auto since_midnight = local - std::chrono::floor<std::chrono::days>(local);
    const auto hour = std::chrono::floor<std::chrono::hours>(since_midnight).count();
    return start < end ? start <= hour && hour < end : start <= hour || hour < end;
}

std::optional<std::int64_t> Quota::remaining() const {
    return limit ? std::optional{std::max<std::int64_t>(*limit - used, 0)} : std::nullopt;
}

bool Quota::has_room_for(std::int64_t amount) const {
    return amount <= remaining().value_or(amount);
}

std::optional<Error> check_access(const Policy& policy, const Caller& caller) {
    if (auto refusal = check_status(policy)) {
        return refusal;
    }
    if (auto refusal = check_lifetime(policy, caller)) {
        return refusal;
    }
    if (auto refusal = check_address(policy, caller)) {
        return refusal;
    }
    return check_hours(policy, caller.now);
}

std::optional<Error> check_address(const Policy& policy, const Caller& caller) {
    if (policy.addresses.empty() || !caller.address) {
        return std::nullopt;
    }
    const std::optional<Address> address = Address::parse(*caller.address);
    const auto holds_it = [&](const AddressRange& range) { return range.contains(*address); };
    if (address && std::ranges::any_of(policy.addresses, holds_it)) {
        return std::nullopt;
    }
    return Error{Reason::ip_not_allowed, "connection \"{}\" cannot be used from address {}",
                 policy.connection_name, printable(*caller.address)}
        .with_hint("The sender's admin can add the address to ip_whitelist. A proxy in between must be "
                   "listed in peersync.trusted_proxies.");
}

std::optional<Error> check_records(const Policy& policy, std::int64_t records) {
    if (policy.records.has_room_for(records)) {
        return std::nullopt;
    }
    return Error{Reason::record_limit_reached, "the request has more rows than connection \"{}\" has left",
                 policy.connection_name}
        .with_detail("Rows left: {}.", policy.records.remaining().value_or(0))
        .with_hint("Pull fewer tables or use a filter, or have the sender's admin raise max_records_total.");
}

std::optional<Error> check_expiry(const Policy& policy, Time now) {
    if (policy.expires_at && *policy.expires_at <= now) {
        return expiry(policy, Reason::connection_expired);
    }
    if (!policy.downloads.has_room_for(1)) {
        return expiry(policy, Reason::download_limit_reached);
    }
    if (!policy.records.has_room_for(1)) {
        return expiry(policy, Reason::record_limit_reached);
    }
    return std::nullopt;
}

} // namespace peersync::policy
