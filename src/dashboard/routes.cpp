#include "dashboard/routes.hpp"

#include "dashboard/page_files.hpp"
#include "dashboard/queries.hpp"
#include "dashboard/sessions.hpp"
#include "net/io/address.hpp"
#include "pg/core/transaction.hpp"
#include "pg/server/local_settings.hpp"
#include "pg/server/session.hpp"
#include "policy/secret.hpp"
#include "store/site/access.hpp"
#include "wire/common/body.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/url.hpp"

namespace peersync::dashboard {
namespace {

constexpr std::string_view session_cookie = "peersync_session=";
constexpr std::size_t largest_action_bytes = std::size_t{64} << 10U;

Error session_has_ended() {
    return Error{Reason::invalid_token, "the link has been used, or its session has ended"}.with_hint(
        "Make a new link with SELECT sync_dashboard().");
}

class Visit {
public:
    Visit(const net::Request& request, net::Responder& responder)
        : request_{request}, responder_{responder}, name_{request.route.substr(route_prefix.size())} {}

    void answer() {
        try {
            require_private_link();
            route();
        } catch (const Error& error) {
            if (error.reason == Reason::connection_lost) {
                throw;
            }
            refuse(error);
        }
    }

private:
    void require_private_link() const {
        if (!request_.browser.uses_tls && !net::names_loopback(request_.client_address)) {
            throw Error{Reason::tls_required, "beyond loopback the dashboard is served over TLS only"}
                .with_hint("Use https://. A proxy in front must say so with X-Forwarded-Proto.");
        }
    }

    void route() {
        if (request_.method != (name_ == "act" ? "POST" : "GET")) {
            throw Error{Reason::wrong_method, "this route of the dashboard takes another method"};
        }
        if (name_ == "open") {
            open();
        } else if (name_ == "state") {
            reply({}, in_session([&] { return state(); }));
        } else if (name_ == "act") {
            reply({}, in_session([&] { return perform(); }));
        } else if (const std::optional<PageFile> file = page_file(name_ == "home" ? "home.html" : name_)) {
            reply({.content_type = std::string{file->content_type}}, file->content);
        } else {
            throw Error{Reason::unknown_route, "the dashboard has no \"{}\"", printable(name_)};
        }
    }

    /// The cookie's path defaults to the dashboard's folder, wherever a proxy puts that. The redirect takes
    /// the key out of the address bar.
    void open() {
        const std::string key = wire::query_parameter(request_.query, "key").value_or("");
        const std::optional<std::string> secret = pg::in_transaction([&] { return open_link(trimmed(key)); });
        if (!secret) {
            throw session_has_ended();
        }
        reply({.status = 303,
               .headers = {"Location: home",
                           fmt::format("Set-Cookie: {}{}; HttpOnly; SameSite=Strict{}", session_cookie,
                                       *secret, request_.browser.uses_tls ? "; Secure" : "")}},
              "{}");
    }

    [[nodiscard]] std::string secret() const {
        for (const std::string& cookie : split(request_.browser.cookies, ';')) {
            if (cookie.starts_with(session_cookie)) {
                return cookie.substr(session_cookie.size());
            }
        }
        return {};
    }

    [[nodiscard]] std::string proof() const { return policy::signature_of("dashboard", secret()); }

    template <class Work>
    std::string in_session(Work work) {
        pg::Transaction transaction;
        const std::optional<Oid> role = role_of_session(secret());
        if (!role) {
            end_session(secret());
            transaction.commit();
            throw session_has_ended();
        }
        const pg::SessionOf user{*role};
        const bool has_access = store::has_access(store::Access::monitor);
        std::string answer = has_access ? with_own_settings(work) : "";
        if (!has_access) {
            end_session(secret());
        }
        transaction.commit();
        return has_access ? answer : throw session_has_ended();
    }

    template <class Work>
    std::string with_own_settings(Work work) const {
        const pg::LocalSettings settings;
        settings.set("peersync.actor", "dashboard at " + request_.client_address);
        settings.set("jit", "off");
        return work();
    }

    [[nodiscard]] std::string state() const {
        return fmt::format(R"({{"proof": "{}", "state": {}}})", proof(),
                           read_state(wire::query_parameter(request_.query, "connection"),
                                      wire::query_parameter(request_.query, "failures").has_value()));
    }

    [[nodiscard]] std::string perform() const {
        if (!policy::same_secret(request_.browser.proof, proof())) {
            throw Error{Reason::permission_denied, "the request did not come from the dashboard's own page"};
        }
        if (request_.body.size() > largest_action_bytes) {
            throw Error{Reason::request_too_large, "the request is over {} bytes", largest_action_bytes};
        }
        const wire::Json action = wire::parse_request(request_.body);
        if (action["action"].string() != "sign_out") {
            return act(action).dump();
        }
        end_session(secret());
        return R"({"success": true})";
    }

    /// The user could have run the same SQL, so its error is shown as it is.
    void refuse(Error error) {
        const bool is_denied = error.sqlstate == sqlstate_of(Reason::permission_denied);
        error.reason =
            error.reason.value_or(is_denied ? Reason::permission_denied : Reason::invalid_argument);
        const int status = http_status_of(*error.reason);
        if (name_ == "open" && error.reason == Reason::invalid_token) {
            const PageFile page = page_file("ended.html").value();
            reply({.status = status, .content_type = std::string{page.content_type}}, page.content);
        } else {
            reply({.status = status}, wire::failure_to_json(error).dump());
        }
    }

    void reply(net::ReplyHead head, std::string_view body) {
        head.headers.insert(
            head.headers.end(),
            {"Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
             "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
             "frame-ancestors 'none'; require-trusted-types-for 'script'",
             "Cross-Origin-Resource-Policy: same-origin", "Referrer-Policy: no-referrer",
             "X-Content-Type-Options: nosniff"});
        responder_.reply(head, body);
    }

    const net::Request& request_;
    net::Responder& responder_;
    std::string name_;
};

} // namespace

bool serve(const net::Request& request, net::Responder& responder) {
    if (!request.route.starts_with(route_prefix) || !pg::in_transaction(has_links)) {
        return false;
    }
    Visit{request, responder}.answer();
    return true;
}

} // namespace peersync::dashboard
