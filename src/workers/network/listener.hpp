// The Listener keeps the HTTP server in line with the settings, and tells backends and the log how that went.
// An address or a certificate that cannot be used is reported, and never ends the network worker.
#pragma once

#include "net/server/server.hpp"
#include "pg/server/shared_state.hpp"

namespace peersync::workers {

class Listener {
public:
    Listener(net::Loop& loop, net::Server& server);

    /// Also reads the certificate anew. While nothing can be served, the listener goes on trying by itself.
    void apply_settings();

private:
    std::vector<std::string> configure_server();
    void load_certificate();
    [[nodiscard]] std::optional<wire::SiteUrl> own_url() const;
    void log_changes(const pg::ListenerState& state, const std::vector<std::string>& failures);

    net::Server& server_;
    net::Timer retry_;
    /// The last certificate that could be read. It serves on while its successor is unreadable.
    std::optional<net::TlsCertificate> certificate_;
    std::vector<std::string> logged_;
};

} // namespace peersync::workers
