#include "send/gate/exchange.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/core/report.hpp"
#include "wire/common/pairing.hpp"
#include "wire/stream/step_messages.hpp"

namespace peersync::send {
namespace {

/// For an error that PostgreSQL raised.
Reason reason_for(const Error& error) {
    for (const Reason reason : {Reason::cancelled, Reason::permission_denied}) {
        if (error.sqlstate == sqlstate_of(reason)) {
            return reason;
        }
    }
    // A deadlock is worth another try, and that is all the peer needs to know.
    return error.sqlstate == "40P01" ? Reason::lock_timeout : Reason::peer_failed;
}

bool is_refusal(Reason reason) {
    const int status = http_status_of(reason);
    // A request for approval has an entry of its own, and the peer may ask after it every few seconds.
    return (status == 401 || status == 403 || status == 429) && reason != Reason::approval_required;
}

void log_failure(const Error& error, const std::string& address) {
    pg::report(pg::Level::log,
               fmt::format("pg_peersync could not answer {}: {}", address, printable(error.message)));
}

} // namespace

Credentials Exchange::credentials() const {
    wire::require_fields(body, {"auth_token_hash"});
    return {.credential = body["auth_token_hash"].string(), .password = body["password"].optional_string()};
}

void Exchange::admit(bool is_step) {
    // A body that is no object lacks the credentials first of all.
    const auto given = credentials();
    body["job"].is_null() ? gate.admit(given) : gate.admit_for_job(given, job(), is_step);
}

std::string Exchange::job() const {
    return wire::uuid_from_json(body["job"]);
}

std::string Exchange::snapshot() const {
    return wire::uuid_from_json(body["snapshot"]);
}

Error Exchange::account_for(Error error) const {
    pg::explain_lock_timeout(error);
    const Reason reason = error.reason.value_or(reason_for(error));
    const bool is_of_rule = is_of_broken_rule(error);
    error.reason = reason;
    try {
        if (is_refusal(reason) || is_of_rule) {
            gate.record_refusal(error);
        } else if (reason == Reason::peer_failed || reason == Reason::internal_error) {
            log_failure(error, gate.address());
        }
    } catch (const Error& second) {
        log_failure(second, gate.address());
    }
    return error;
}

} // namespace peersync::send
