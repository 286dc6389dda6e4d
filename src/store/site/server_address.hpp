// This unit reads the address of a plain server, and says which of libpq's options a connection may have. The
// parser is libpq's own. The password is split off before anything is stored or shown, and no error repeats
// what was typed.
#pragma once

#include "wire/common/url.hpp"

#include <map>
#include <vector>

namespace peersync::store {

struct ServerAddress {
    /// Reads a URI or a connection string. Throws `invalid_argument`.
    static ServerAddress parse(std::string_view typed);

    /// The form to store, compare and show. It leaves out the password.
    [[nodiscard]] std::string uri() const;
    /// Returns the hosts that libpq may call, as names, addresses or folders of Unix sockets.
    [[nodiscard]] std::vector<std::string> hosts() const;

    /// libpq's options by their keywords, without the password.
    std::map<std::string, std::string> options;
    std::optional<std::string> password;
};

/// Whether libpq takes a host for the place of a Unix socket.
bool is_socket_path(std::string_view host);

wire::SiteUrl url_of(wire::PlainServer server);

/// Throws `permission_denied` if the address would use this server's files or identity, unless the connection
/// is a superuser's.
void require_allowed(const wire::PlainServer& server);

} // namespace peersync::store
