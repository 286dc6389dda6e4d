#include "receive/plain/login.hpp"

#include "base/text.hpp"
#include "net/io/address.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/sleep.hpp"
#include "store/site/server_address.hpp"

#include <libpq-fe.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstdlib>

extern "C" {
#include <storage/fd.h>
}

namespace peersync::receive {
namespace {

using LibpqOptions = std::map<std::string, std::string>;

/// Hides variables such as PGPASSWORD and PGSERVICE, from which libpq would fill the options that are not
/// given.
class WithoutLibpqEnvironment : pg::NonCopyable {
public:
    WithoutLibpqEnvironment() {
        const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> known{
            PQconninfoParse("", nullptr), PQconninfoFree};
        if (!known) {
            throw std::bad_alloc{};
        }
        for (const PQconninfoOption* option = known.get(); option->keyword != nullptr; ++option) {
            if (const char* value = option->envvar == nullptr ? nullptr : std::getenv(option->envvar)) {
                hidden_.emplace(option->envvar, value);
                unsetenv(option->envvar);
            }
        }
    }

    ~WithoutLibpqEnvironment() {
        for (const auto& [name, value] : hidden_) {
            setenv(name.c_str(), value.c_str(), 1);
        }
    }

private:
    std::map<std::string, std::string> hidden_;
};

/// Beyond this machine a session needs TLS, by the same setting as a call to a site.
void require_encryption(const store::ServerAddress& address, LibpqOptions& options) {
    bool is_local = true;
    for (const std::string& host : address.hosts()) {
        net::check_destination(host, true, false);
        is_local = is_local && (store::is_socket_path(host) || net::names_loopback(host));
    }
    if (!is_local && !pg::settings::allow_plain_http()) {
        const std::string& mode = options.try_emplace("sslmode", "require").first->second;
        if (mode == "disable" || mode == "allow" || mode == "prefer") {
            throw Error{Reason::destination_refused, "sslmode={} is not allowed beyond loopback", mode}
                .with_detail("The password and the rows could cross the network unencrypted.")
                .with_hint("Use sslmode=verify-full, or set peersync.allow_plain_http = on if you trust that "
                           "network.");
        }
    }
    if (const auto mode = options.find("sslmode");
        mode != options.end() && mode->second.starts_with("verify")) {
        options.try_emplace("sslrootcert", pg::settings::ca_file());
    }
}

Error password_needed(const PeerAccess& access) {
    return Error{Reason::permission_denied, "connection \"{}\" must log in with a password", access.name}
        .with_detail("Its run_as role is no superuser, so it cannot use this server's identity.");
}

LibpqOptions options_for(const PeerAccess& access) {
    const wire::PlainServer& server = access.url.server.value();
    store::require_allowed(server);
    const auto address = store::ServerAddress::parse(server.uri);
    LibpqOptions options = address.options;
    require_encryption(address, options);
    options["password"] = access.password.value_or("");
    if (!server.is_superusers) {
        // Without a password libpq would read ~/.pgpass.
        if (options["password"].empty()) {
            throw password_needed(access).with_hint("Give it with password => '...'.");
        }
        // libpq takes a missing file for no certificate, but an empty name for the one in ~/.postgresql.
        options["sslcert"] = "/dev/null/none";
        options["gssencmode"] = "disable";
    }
    options["client_encoding"] = "UTF8";
    options.try_emplace("application_name", "pg_peersync");
    // A server that is busy answers these probes, and one that is gone does not.
    const std::chrono::milliseconds stall = pg::settings::stall_timeout();
    const std::string third = std::to_string(std::clamp<std::int64_t>(stall.count() / 3000, 1, 3600));
    options.try_emplace("keepalives_idle", third);
    options.try_emplace("keepalives_interval", third);
    options.try_emplace("keepalives_count", "2");
    return options;
}

LibpqSession start_session(const LibpqOptions& options) {
    std::vector<const char*> keywords;
    std::vector<const char*> values;
    for (const auto& [keyword, value] : options) {
        keywords.push_back(keyword.c_str());
        values.push_back(value.c_str());
    }
    keywords.push_back(nullptr);
    const WithoutLibpqEnvironment without_environment;
    LibpqSession session{PQconnectStartParams(keywords.data(), values.data(), 0), [](PGconn* ended) {
                             PQfinish(ended);
                             ReleaseExternalFD();
                         }};
    if (!session) {
        throw std::bad_alloc{};
    }
    ReserveExternalFD();
    // Only a verbose message tells the SQLSTATE of a refused login.
    PQsetErrorVerbosity(session.get(), PQERRORS_VERBOSE);
    PQsetNoticeProcessor(
        session.get(), [](void* /*unused*/, const char* /*notice*/) {}, nullptr);
    return session;
}

Error login_failure(const PeerAccess& access, PGconn* session) {
    std::vector<std::string> lines = split(PQerrorMessage(session), '\n');
    std::erase_if(lines, [](const std::string& line) { return line.starts_with("LOCATION:"); });
    const std::string said = joined(lines, " ");
    const auto failure = [&](Reason reason) {
        return Error{reason, R"(could not connect to "{}" at {})", access.name, access.url.text()}
            .with_detail("{}{}", printable(said, 1000),
                         said.ends_with('?') || said.ends_with('.') ? "" : ".");
    };
    const auto says = [&](std::string_view words) { return said.find(words) != std::string::npos; };
    if (says(" 28P01: ") || PQconnectionNeedsPassword(session) != 0) {
        return failure(Reason::invalid_password)
            .with_hint("Give the role's password to sync_connect() with password => '...'.");
    }
    if (says(" 28000: ") || says(" 42501: ")) {
        return failure(Reason::permission_denied)
            .with_hint("Check that the role exists there, and that pg_hba.conf lets it in from this server.");
    }
    if (says(" 3D000: ")) {
        return failure(Reason::site_not_found).with_hint("Check the name of the database in the address.");
    }
    if (says("certificate")) {
        return failure(Reason::certificate_refused)
            .with_hint("Name the server's CA in peersync.ca_file, and the host as its certificate does.");
    }
    return failure(Reason::peer_unreachable)
        .with_hint(
            "Check that the server is running, and that no firewall is in between. If it has moved, use "
            "sync_update_connection() with site_url.");
}

std::chrono::milliseconds connect_timeout_in(const LibpqOptions& options) {
    const auto given = options.find("connect_timeout");
    const int seconds = given == options.end() ? 0 : std::atoi(given->second.c_str());
    return seconds > 0 ? std::chrono::seconds{seconds} : pg::settings::connect_timeout();
}

void await_login(const PeerAccess& access, PGconn* session, std::chrono::milliseconds timeout) {
    const auto too_late = [&] {
        return Error{Reason::peer_unreachable, R"(could not connect to "{}" at {} in time)", access.name,
                     access.url.text()}
            .with_hint("Check that no firewall drops the packets, or raise peersync.connect_timeout.");
    };
    pg::Deadline deadline = pg::deadline_in(timeout);
    for (auto state = PGRES_POLLING_WRITING; state != PGRES_POLLING_OK; state = PQconnectPoll(session)) {
        if (PQstatus(session) == CONNECTION_BAD) {
            throw login_failure(access, session);
        }
        // A name may lead anywhere, and nothing has been sent to this address yet.
        net::check_destination(PQhostaddr(session), true, false);
        const auto event =
            state == PGRES_POLLING_READING ? pg::SocketEvent::readable : pg::SocketEvent::writable;
        if (pg::wait_for_socket(pg::Wait::peer_data, PQsocket(session), event, deadline)) {
            continue;
        }
        if (PQstatus(session) != CONNECTION_STARTED) {
            throw too_late();
        }
        // libpq has no timeout unless it blocks. It goes on to the next host once this attempt has failed.
        shutdown(PQsocket(session), SHUT_RDWR);
        if (PQconnectPoll(session) == PGRES_POLLING_FAILED) {
            throw too_late();
        }
        await_login(access, session, timeout);
        return;
    }
}

} // namespace

LibpqSession log_in(const PeerAccess& access) {
    const LibpqOptions options = options_for(access);
    LibpqSession session = start_session(options);
    await_login(access, session.get(), connect_timeout_in(options));
    if (!access.url.server.value().is_superusers && PQconnectionUsedPassword(session.get()) == 0) {
        throw password_needed(access).with_hint("The server did not ask for the password. Have its "
                                                "pg_hba.conf demand one, or let a superuser make "
                                                "the connection.");
    }
    PQsetnonblocking(session.get(), 1);
    return session;
}

} // namespace peersync::receive
