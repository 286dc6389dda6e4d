// The Listener keeps the HTTP server in line with the settings, and tells backends and the log how that went.
// An address or a certificate that cannot be used is reported, and never ends the network worker.
#pragma once

#include "net/server/server.hpp"
#include "pg/server/shared_state.hpp"

namespace peersync::workers {

class Listener {
public:
    /// `on_new_certificate` is called when another self-signed certificate comes into use.
    Listener(net::Loop& loop, net::Server& server, net::Callback on_new_certificate);

    /// Also reads the certificate anew. While nothing can be served, the listener goes on trying by itself.
    void apply_settings();

    /// Call this after a database's maintenance, which may have brought the former primary's certificate.
    void review_certificate(bool is_maintenance_pending);

private:
    std::vector<std::string> configure_server();
    void load_certificate();
    void load_self_signed();
    [[nodiscard]] std::optional<wire::SiteUrl> own_url() const;
    void log_changes(const pg::ListenerState& state, const std::vector<std::string>& failures);

    net::Server& server_;
    net::Callback on_new_certificate_;
    net::Timer retry_;
    /// True until every database has had its first maintenance. No certificate is made before then.
    bool may_inherit_;
    /// The content of the self-signed certificate's file when it was last loaded.
    std::optional<std::string> self_signed_pem_;
    /// The last certificate that could be read. It serves on while its successor is unreadable.
    std::optional<net::TlsCertificate> certificate_;
    std::vector<std::string> logged_;
};

} // namespace peersync::workers
