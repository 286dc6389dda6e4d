// The two ways to ask a PhoenixKit sender: its JSON routes with a token, and its WebSocket with a code.
#pragma once

#include "receive/peer/peer_client.hpp"
#include "wire/common/json_text.hpp"

namespace peersync::receive {

/// One answer with rows.
struct PhoenixPage {
    /// Owns what `records` point into.
    std::unique_ptr<std::string> text;
    std::vector<wire::JsonText> records;
    /// The sender has said that no row follows, and can be believed.
    bool is_last = false;
    /// What to ask with for the rows after these, if the sender pages by key.
    wire::Json next = {};
    bool is_filtered = false;
};

class PhoenixClient {
public:
    explicit PhoenixClient(PeerClient link) : link_{std::move(link)} {}
    virtual ~PhoenixClient() = default;

    /// Without columns. The row counts may be guesses.
    virtual std::vector<wire::TableDescription> list() = 0;
    virtual wire::Json schema(const std::string& table) = 0;
    virtual std::int64_t count(const std::string& table) = 0;

    /// As many rows as the sender gives. `wishes` are further members of the request.
    virtual PhoenixPage rows(const std::string& table, const wire::Json& wishes) = 0;
    virtual PhoenixPage rows_at(const std::string& table, std::int64_t offset, std::int64_t limit) = 0;

    [[nodiscard]] const PeerClient& link() const { return link_; }

protected:
    PeerClient& mutable_link() { return link_; }

private:
    PeerClient link_;
};

/// By the WebSocket if the connection's code has one open, else by the JSON routes.
std::unique_ptr<PhoenixClient> open_phoenix_client(PeerClient link);

/// Has the network worker open the WebSocket, and keep it under the link's credential.
void open_phoenix_socket(PeerClient& link, const std::string& code);

} // namespace peersync::receive
