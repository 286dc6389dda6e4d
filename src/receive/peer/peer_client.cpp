#include "receive/peer/peer_client.hpp"

#include "pg/core/report.hpp"
#include "pg/server/sleep.hpp"
#include "wire/common/body.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/frame.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view stream_routes = "api/stream/";
constexpr std::size_t max_answer_bytes = std::size_t{64} << 20U;
constexpr std::size_t max_refusal_bytes = std::size_t{64} << 10U;
/// A peer that never lets us in must not hold a statement for ever.
constexpr std::chrono::seconds max_rate_limit_wait = 10min;

Reason reason_for_status(int status) {
    switch (status) {
    case 401: return Reason::invalid_token;
    case 403: return Reason::permission_denied;
    case 429: return Reason::rate_limited;
    case 503: return Reason::sync_disabled;
    default: return Reason::peer_failed;
    }
}

} // namespace

const wire::Json& PeerClient::status() {
    if (status_.is_null()) {
        status_ = find_status();
    }
    return status_;
}

/// Tries the URL as given, then with PhoenixKit's prefix. If both fail, the first error tells more.
wire::Json PeerClient::find_status() {
    const auto ask = [&] { return read_json(*send(wire::status_route, std::nullopt)); };
    try {
        return ask();
    } catch (const Error& as_given) {
        if (as_given.reason != Reason::protocol_violation && as_given.reason != Reason::peer_failed) {
            throw;
        }
        prefix_ = wire::phoenix_kit_prefix;
        try {
            return ask();
        } catch (const Error& prefixed) {
            throw Error{prefixed.reason ? as_given : prefixed};
        }
    }
}

wire::Json PeerClient::post(std::string_view route, const wire::Json& body) {
    return read_json(*open(route, body));
}

std::string PeerClient::post_for_text(std::string_view route, const wire::Json& body) {
    return read_whole(*open(route, body), max_answer_bytes);
}

std::optional<std::string> PeerClient::ask_over_socket(std::string_view query,
                                                       const std::optional<std::string>& push) {
    status();
    const auto reply =
        client_.fetch({.url = access_.url.route(wire::channel_route, prefix_) + std::string{query},
                       .body = push,
                       .pin = access_.url.pin,
                       .socket = access_.credential});
    count_bytes(push ? push->size() : 0);
    return reply->head().status == 200 ? std::optional{read_whole(*reply, max_answer_bytes)} : std::nullopt;
}

std::unique_ptr<net::Reply> PeerClient::open(std::string_view route, wire::Json body) {
    status();
    if (!access_.credential.empty()) {
        body.set("auth_token_hash", access_.credential);
    }
    if (access_.password) {
        body.set("password", *access_.password);
    }
    return send(route, route.starts_with(stream_routes) ? wire::with_checksum(body) : body.dump());
}

std::unique_ptr<net::Reply> PeerClient::send(std::string_view route, const std::optional<std::string>& body) {
    for (std::chrono::seconds waited{};;) {
        auto reply =
            client_.fetch({.url = access_.url.route(route, prefix_), .body = body, .pin = access_.url.pin});
        count_bytes(body ? body->size() : 0);
        if (reply->head().status == 200) {
            return reply;
        }
        Error refusal = refusal_in(*reply);
        const std::chrono::seconds pause =
            std::clamp(refusal.retry_after.value_or(1s), 1s, max_rate_limit_wait);
        if (reply->head().status != 429 || access_.credential.empty() ||
            waited + pause > max_rate_limit_wait) {
            throw std::move(refusal);
        }
        reply.reset();
        pg::report(pg::Level::notice, fmt::format("\"{}\" limits the rate of requests; waiting {} s",
                                                  access_.name, pause.count()));
        pg::sleep(pg::Wait::rate_limit, pause);
        waited += pause;
    }
}

std::string PeerClient::read_whole(net::Reply& reply, std::size_t max_bytes) {
    std::string text;
    for (std::string_view piece = reply.read(); !piece.empty(); piece = reply.read()) {
        if (text.size() + piece.size() > max_bytes) {
            throw Error{Reason::protocol_violation, "the answer of \"{}\" is larger than {} bytes",
                        access_.name, max_bytes}
                .with_hint("Ask for fewer tables at a time, or have a PhoenixKit sender's admin lower "
                           "max_records_per_request.");
        }
        text += piece;
    }
    count_bytes(text.size());
    return text;
}

wire::Json PeerClient::read_json(net::Reply& reply) {
    const std::string text = read_whole(reply, max_answer_bytes);
    if (!trimmed(text).starts_with('{')) {
        throw not_a_site(reply.head().status);
    }
    return wire::parse_answer(text);
}

Error PeerClient::refusal_in(net::Reply& reply) {
    const int status = reply.head().status;
    Error refusal = not_a_site(status);
    if (reply.head().content_type.starts_with("application/json")) {
        const wire::Json body = wire::Json::parse(read_whole(reply, max_refusal_bytes));
        if (body.is_object() && body["error"].is_string()) {
            refusal = attributed(wire::failure_from_json(body, reason_for_status(status)));
        }
    }
    refusal.retry_after = reply.head().retry_after;
    return refusal;
}

Error PeerClient::not_a_site(int status) const {
    if (status == 429 || status >= 500) {
        return Error{status == 429 ? Reason::rate_limited : Reason::peer_unreachable,
                     "\"{}\" answered with HTTP status {}", access_.name, status}
            .with_hint("Check the site at {}, and any proxy in front of it.", access_.url.text());
    }
    return Error{Reason::protocol_violation, "{} does not answer like a sync site", access_.url.text()}
        .with_detail("Its HTTP status was {}.", status)
        .with_hint(
            "Check the URL of \"{}\": sync_get_config() on the sender shows it. Redirects are not followed.",
            access_.name);
}

Error PeerClient::attributed(Error error) const {
    const bool failed = error.reason == Reason::peer_failed;
    error.message = fmt::format("\"{}\" {}: {}", access_.name, failed ? "failed" : "refused", error.message);
    const bool is_phoenix = status_.is_object() && status_["stream_versions"].is_null();
    if (error.hint.empty() && is_phoenix) {
        error.hint =
            error.reason == Reason::invalid_token
                ? "Connect again with a new token or code. A code's connection ends with its WebSocket."
                : "Ask the administrator of that PhoenixKit site.";
    } else if (error.hint.empty()) {
        error.hint = fmt::format("The administrator of \"{}\" can see more in sync_transfers and sync_audit.",
                                 access_.name);
    }
    return error;
}

} // namespace peersync::receive
