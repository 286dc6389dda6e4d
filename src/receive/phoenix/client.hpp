// PhoenixClient asks a PhoenixKit sender for tables and rows, either by its JSON routes with a token or by
// its WebSocket with a code. Callers see no difference between the two.
#pragma once

#include "receive/peer/peer_client.hpp"
#include "wire/common/json_text.hpp"

namespace peersync::receive {

/// One answer with rows.
struct PhoenixPage {
    /// The answer's text, into which `records` point.
    std::unique_ptr<std::string> text;
    std::vector<wire::JsonText> records;
    /// The sender has said that no row follows, and can be believed.
    bool is_last = false;
    /// The members of the request for the next page, if the sender pages by key.
    wire::Json next = {};
    bool is_filtered = false;
};

class PhoenixClient {
public:
    explicit PhoenixClient(PeerClient peer) : peer_{std::move(peer)} {}
    virtual ~PhoenixClient() = default;

    /// Lists the tables without their columns. The row counts may be estimates.
    virtual std::vector<wire::TableDescription> list() = 0;
    /// Returns nothing if the sender cannot describe its tables.
    virtual std::optional<wire::Json> schema(const std::string& table) = 0;
    virtual std::int64_t count(const std::string& table) = 0;

    /// Asks for as many rows as the sender gives at once. `members` are added to the request.
    virtual PhoenixPage rows(const std::string& table, const wire::Json& members) = 0;
    virtual PhoenixPage rows_at(const std::string& table, std::int64_t offset, std::int64_t limit) = 0;

    [[nodiscard]] const PeerClient& peer() const { return peer_; }

protected:
    PeerClient& mutable_peer() { return peer_; }

private:
    PeerClient peer_;
};

/// Uses the WebSocket if the connection's code has opened one, and the JSON routes otherwise.
std::unique_ptr<PhoenixClient> open_phoenix_client(PeerClient peer);

/// Has the network worker open the WebSocket and keep it under the connection's credential.
void open_phoenix_socket(PeerClient& peer, const std::string& code);

} // namespace peersync::receive
