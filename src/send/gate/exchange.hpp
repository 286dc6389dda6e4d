// An Exchange is a request that is being answered, as a route sees it. It carries the request's gate, through
// which alone a route reaches the connection.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "send/gate/gate.hpp"

namespace peersync::send {

struct Exchange {
    /// Reads the credentials from the body. Throws if they are missing.
    [[nodiscard]] Credentials credentials() const;

    /// Passes the gate with them, as a part of the job in steps that the body names, if any.
    void admit(bool is_step = false);
    /// These throw unless the body names a job, or a snapshot.
    [[nodiscard]] std::string job() const;
    [[nodiscard]] std::string snapshot() const;

    void reply(const wire::Json& answer) { responder.reply({}, answer.dump()); }

    /// Returns the error as the peer is to see it. A refusal is also written to the audit trail, and a fault
    /// to the log.
    [[nodiscard]] Error account_for(Error error) const;

    net::Responder& responder;
    Gate gate;
    std::string user_agent = {};
    wire::Json body = {};
    /// Once this is set, it is too late for an answer with another status.
    bool has_begun = false;
};

} // namespace peersync::send
