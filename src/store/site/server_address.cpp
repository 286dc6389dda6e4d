#include "store/site/server_address.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <libpq-fe.h>

#include <algorithm>
#include <array>
#include <memory>

namespace peersync::store {
namespace {

/// These options name no file and no identity of this server. One that a later libpq adds is not among them.
// clang-format off
constexpr auto everybodys_options = std::to_array<std::string_view>({
    "host", "hostaddr", "port", "dbname", "user", "options", "application_name", "connect_timeout",
    "target_session_attrs", "load_balance_hosts", "keepalives", "keepalives_idle", "keepalives_interval",
    "keepalives_count", "tcp_user_timeout", "sslmode", "sslsni", "sslnegotiation", "ssl_min_protocol_version",
    "ssl_max_protocol_version", "channel_binding", "require_auth"});
// clang-format on

Error bad_address(std::string_view why) {
    return Error{Reason::invalid_argument, "the server's address is not valid: {}", why}.with_hint(
        "Write it as postgresql://user@host:5432/database, and give the password with password => '...'.");
}

/// libpq would take the rest of a password with a bare @ or / in it for the host or the database, which are
/// shown.
void require_escaped_password(std::string_view uri) {
    const std::string_view rest = uri.substr(uri.find("://") + 3);
    const std::size_t last_at = rest.rfind('@');
    if (last_at != std::string_view::npos && last_at != rest.find_first_of("@/")) {
        throw bad_address("in a name or a password, @ must be written as %40 and / as %2F");
    }
}

void take_option(ServerAddress& address, const PQconninfoOption& option) {
    const std::string_view keyword = option.keyword;
    if (keyword == "password") {
        address.password = option.val;
    } else if (*option.dispchar != '\0' || keyword == "service" || keyword == "client_encoding") {
        // libpq marks its other secrets, for which there is no hidden place, and the options for replication.
        throw Error{Reason::invalid_argument, "a server's address cannot have the option {}", keyword}
            .with_hint("Leave it out.");
    } else {
        address.options.emplace(keyword, option.val);
    }
}

/// Unlike split(), this keeps the empty entries, which stand for defaults.
std::vector<std::string> entries_of(const std::string& list) {
    std::vector<std::string> entries;
    for (std::size_t start = 0; !list.empty() && start <= list.size(); start += entries.back().size() + 1) {
        entries.push_back(list.substr(start, list.find(',', start) - start));
    }
    return entries;
}

std::string option_of(const ServerAddress& address, const std::string& keyword) {
    const auto found = address.options.find(keyword);
    return found == address.options.end() ? "" : found->second;
}

void require_hosts_and_ports(const ServerAddress& address) {
    const std::vector<std::string> hosts = entries_of(option_of(address, "host"));
    const std::vector<std::string> ports = entries_of(option_of(address, "port"));
    if (hosts.empty() || std::ranges::count(hosts, "") > 0) {
        throw bad_address("it names no host");
    }
    if (option_of(address, "port").find_first_not_of("0123456789,") != std::string::npos ||
        (ports.size() > 1 && ports.size() != hosts.size())) {
        throw bad_address("each host needs one port, which is a number");
    }
}

std::string authority_in(const ServerAddress& address) {
    const std::vector<std::string> ports = entries_of(option_of(address, "port"));
    std::vector<std::string> places;
    for (const std::string& host : entries_of(option_of(address, "host"))) {
        const bool is_ipv6 = host.find(':') != std::string::npos &&
                             host.find_first_not_of("0123456789abcdefABCDEF:.") == std::string::npos;
        const std::string port = ports.empty() ? "" : ports[std::min(places.size(), ports.size() - 1)];
        places.push_back((is_ipv6 ? '[' + host + ']' : wire::percent_encoded(host)) +
                         (port.empty() ? "" : ':' + port));
    }
    const std::string user = option_of(address, "user");
    return (user.empty() ? "" : wire::percent_encoded(user) + '@') + joined(places, ",");
}

} // namespace

ServerAddress ServerAddress::parse(std::string_view typed) {
    std::string text{trimmed(typed)};
    if (const std::size_t end = text.find("://"); end != std::string::npos && text.find('=') > end) {
        text.replace(0, end, lowered(text.substr(0, end)));
        require_escaped_password(text);
    }
    // libpq's own message may quote the password.
    const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> parsed{
        PQconninfoParse(text.c_str(), nullptr), PQconninfoFree};
    if (!parsed) {
        throw bad_address("it has an option that libpq does not know, a space in a value without quotes, or "
                          "a % that starts no escape");
    }
    ServerAddress address;
    for (const PQconninfoOption* option = parsed.get(); option->keyword != nullptr; ++option) {
        if (option->val != nullptr && *option->val != '\0') {
            take_option(address, *option);
        }
    }
    require_hosts_and_ports(address);
    return address;
}

std::string ServerAddress::uri() const {
    std::vector<std::string> query;
    for (const auto& [keyword, value] : options) {
        if (keyword != "user" && keyword != "host" && keyword != "port" && keyword != "dbname") {
            query.push_back(keyword + '=' + wire::percent_encoded(value));
        }
    }
    return fmt::format("postgresql://{}/{}{}{}", authority_in(*this),
                       wire::percent_encoded(option_of(*this, "dbname")), query.empty() ? "" : "?",
                       joined(query, "&"));
}

std::vector<std::string> ServerAddress::hosts() const {
    std::vector<std::string> hosts = entries_of(option_of(*this, "host"));
    const std::vector<std::string> addresses = entries_of(option_of(*this, "hostaddr"));
    for (std::size_t i = 0; i < std::min(hosts.size(), addresses.size()); ++i) {
        hosts[i] = addresses[i].empty() ? hosts[i] : addresses[i];
    }
    return hosts;
}

bool is_socket_path(std::string_view host) {
    return host.starts_with('/') || host.starts_with('@');
}

wire::SiteUrl url_of(wire::PlainServer server) {
    return {.host = {}, .path = {}, .pin = {}, .server = std::move(server)};
}

void require_allowed(const wire::PlainServer& server) {
    if (server.is_superusers) {
        return;
    }
    const auto refusal = [](std::string_view what) {
        return Error{Reason::permission_denied, "only a superuser's connection may {}", what}.with_detail(
            "The connection's run_as role is no superuser, so it cannot use this server's files or "
            "identity.");
    };
    const ServerAddress address = ServerAddress::parse(server.uri);
    for (const auto& [keyword, value] : address.options) {
        const bool is_harmless =
            (keyword == "sslrootcert" && value == "system" && PQlibVersion() >= 160000) ||
            (keyword == "gssencmode" && value == "disable");
        if (!is_harmless && std::ranges::count(everybodys_options, keyword) == 0) {
            throw refusal("have the option " + keyword)
                .with_hint(
                    "Leave it out. With sslmode=verify-full, the CAs in peersync.ca_file are trusted.");
        }
    }
    if (std::ranges::any_of(address.hosts(), is_socket_path)) {
        throw refusal("go through a Unix socket").with_hint("Name a host.");
    }
    if (!address.options.contains("user")) {
        throw refusal("leave out the user")
            .with_hint("Write the address as postgresql://user@host/database.");
    }
}

} // namespace peersync::store
