#pragma once

#include "net/io/http_interfaces.hpp"

namespace peersync::workers {

/// Calls peers through the network worker.
class LocalClient final : public net::Client {
public:
    /// Throws `not_preloaded`.
    LocalClient();

    std::unique_ptr<net::Reply> fetch(const net::Call& call) override;
};

} // namespace peersync::workers
