// LocalClient calls peers from a backend or a job. It opens no network socket itself: the network worker
// makes each call, and passes the answer back over the local channel.
#pragma once

#include "net/io/http_interfaces.hpp"

namespace peersync::workers {

class LocalClient final : public net::Client {
public:
    /// Throws `not_preloaded` if the library is not in shared_preload_libraries.
    LocalClient();

    std::unique_ptr<net::Reply> fetch(const net::Call& call) override;
};

} // namespace peersync::workers
