#include "send/gate/gate.hpp"

#include "policy/secret.hpp"
#include "send/gate/rate_limits.hpp"
#include "store/history/job_downloads.hpp"
#include "store/site/audit.hpp"
#include "store/site/site.hpp"
#include "store/site/usage.hpp"

namespace peersync::send {
namespace {

/// Refusals share a row of the audit trail, but each update of it still costs WAL and a dead row.
constexpr policy::Rate audited_refusals{.per_minute = 600};

Error invalid_token() {
    return Error{Reason::invalid_token, "the token is not valid"}.with_hint(
        "Get a new invite from the sender's admin, and give it to sync_connect().");
}

} // namespace

// The type inet has no place for the zone of an IPv6 address.
Gate::Gate(std::string_view client_address) : address_{client_address.substr(0, client_address.find('%'))} {}

void Gate::admit(const Credentials& credentials, DownloadCharge charge) {
    charge_ = charge;
    enter(credentials, policy::check_access);
    verify_password(credentials.password);
}

void Gate::admit_for_job(const Credentials& credentials, const std::string& job, bool is_step) {
    enter(credentials, policy::check_access, job, is_step);
    verify_password(credentials.password);
}

void Gate::require_new_download() {
    charge_ = DownloadCharge::due;
    in_own_tables_transaction([&] { recheck_in_turn(false); });
}

void Gate::identify(const Credentials& credentials) {
    enter(credentials, policy::check_address);
    if (credentials.password) {
        verify_password(credentials.password);
    }
}

bool Gate::recheck() {
    const bool changed = !store::is_unchanged(connection());
    if (changed) {
        adopt(store::latest_connection(connection().id));
    }
    enforce(policy::check_access, true);
    return changed;
}

void Gate::recheck_in_turn(bool holds_download) {
    adopt(store::with_usage_locked(connection().id));
    enforce(policy::check_access, holds_download);
}

void Gate::require_allowed_address(const store::Connection& connection) const {
    if (std::optional<Error> refusal =
            policy::check_address(connection.policy, {.now = connection.now(), .address = address_})) {
        throw std::move(*refusal);
    }
}

void Gate::record_refusal(const Error& refusal) const {
    const AddressRateLimit entries{
        fmt::format("refusal {} {}", connection_ ? connection_->id : 0, code_of(refusal.reason.value())), "",
        audited_refusals};
    if (!entries.wait()) {
        entries.use();
        in_own_tables_transaction(
            [&] { store::audit_refusal(connection_ ? &*connection_ : nullptr, refusal, address_); });
    }
}

void Gate::enter(const Credentials& credentials, Check check, const std::optional<std::string>& job,
                 bool is_step) {
    in_own_tables_transaction([&] {
        store::require_enabled();
        authenticate(credentials.credential);
        adopt(store::with_usage_locked(connection().id));
        const bool is_paid_for = job && store::count_job_request(connection(), *job);
        if (is_paid_for) {
            charge_ = DownloadCharge::made;
        }
        // First, so that a stolen token cannot use up the peer's rate from an address that is not allowed.
        enforce(check, false);
        if (!is_paid_for || !is_step) {
            count_request();
        }
    });
}

void Gate::authenticate(const std::string& credential) {
    const AuthThrottle guesses{"tokens", address_};
    std::optional<store::Connection> found = store::sender_with_credential(credential);
    // A guesser behind the same proxy or NAT must not lock out a peer that has been there all along.
    const bool is_known_here =
        found && found->last_address &&
        policy::Address::parse(*found->last_address) == policy::Address::parse(address_);
    if (!is_known_here) {
        guesses.require_allowed();
    }
    if (!found || !policy::same_secret(found->verifier, policy::verifier_of(credential))) {
        guesses.count_wrong();
        throw invalid_token();
    }
    connection_ = std::move(found);
}

void Gate::count_request() {
    const policy::Time now = pg::now();
    if (const auto wait = connection().rate.wait(connection().requests_paid_until, now)) {
        Error error =
            Error{Reason::rate_limited, "connection \"{}\" is over its limit of {} requests a minute",
                  connection().name, connection().rate.per_minute}
                .with_hint("Wait {} s, or have the sender's admin raise rate_limit_requests_per_minute.",
                           wait->count());
        error.retry_after = wait;
        throw std::move(error);
    }
    store::count_request(connection(), address_, now);
}

// Argon2 is slow on purpose, so this runs with no lock held, and not at all for an address that keeps
// guessing.
void Gate::verify_password(const std::optional<std::string>& password) const {
    if (!connection().download_password) {
        return;
    }
    constexpr std::string_view advice =
        "Give the download password as password => to sync_pull() or sync_connect().";
    if (!password) {
        throw Error{Reason::invalid_password, "connection \"{}\" needs a password", connection().name}
            .with_hint("{}", advice);
    }
    const AuthThrottle guesses{"passwords", address_};
    guesses.require_allowed();
    if (!connection().accepts_password(password)) {
        guesses.count_wrong();
        throw Error{Reason::invalid_password, "wrong password for connection \"{}\"", connection().name}
            .with_hint("{}", advice);
    }
}

/// Goes on with a newer state of the connection, if what the peer has proved still holds for it.
void Gate::adopt(std::optional<store::Connection> latest) {
    store::require_enabled();
    if (!latest || !policy::same_secret(latest->verifier, connection().verifier)) {
        throw invalid_token().with_detail(
            "It was replaced, or its connection was deleted, during the request.");
    }
    if (latest->download_password && latest->download_password != connection().download_password) {
        throw Error{Reason::invalid_password, "the password of connection \"{}\" changed during the request",
                    latest->name}
            .with_hint("Pull again with the new password.");
    }
    if (latest->run_as != connection().run_as) {
        throw Error{Reason::policy_changed, "the role of connection \"{}\" changed during the request",
                    latest->name}
            .with_hint("Pull again.");
    }
    connection_ = std::move(latest);
}

void Gate::enforce(Check check, bool holds_download) const {
    const bool is_paid_for =
        charge_ == DownloadCharge::made ||
        (charge_ == DownloadCharge::by_the_hour && connection().previews_paid_until > pg::now());
    const policy::Caller caller{
        .now = connection().now(), .address = address_, .holds_download = holds_download || is_paid_for};
    if (std::optional<Error> refusal = check(connection().policy, caller)) {
        throw std::move(*refusal);
    }
}

} // namespace peersync::send
