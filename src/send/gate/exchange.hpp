#pragma once

#include "net/io/http_interfaces.hpp"
#include "send/gate/gate.hpp"

namespace peersync::send {

/// A request that is being answered.
struct Exchange {
    /// From the body. Throws if they are missing.
    [[nodiscard]] Credentials credentials() const;

    void reply(const wire::Json& answer) { responder.reply({}, answer.dump()); }

    /// The error as the peer is to be told it. A refusal goes into the audit trail, and a fault into the log.
    [[nodiscard]] Error account_for(Error error) const;

    net::Responder& responder;
    Gate gate;
    wire::Json body = {};
    /// Once this is set, it is too late for an answer with another status.
    bool has_begun = false;
};

} // namespace peersync::send
