// This unit looks at tables without pulling them, whether they are a peer's or this database's own. Nothing
// is written.
#pragma once

#include "receive/open_peer.hpp"
#include "tables/schema/listing.hpp"
#include "tables/schema/source.hpp"

#include <functional>

namespace peersync::receive {

class Catalog {
public:
    /// A sink gets each record as JSON text, in a memory context that is soon reset.
    using RecordSink = std::function<void(std::string_view)>;

    virtual ~Catalog() = default;

    virtual std::vector<wire::TableDescription> list() = 0;
    /// Describes the one table that a user means by a name.
    virtual wire::TableDescription describe(const std::string& name) = 0;
    virtual void read_records(const wire::TableDescription& table, const wire::Page& page,
                              const RecordSink& sink) = 0;
};

/// Reads a page of a table of this database, with the current user's rights.
void read_local_records(const tables::Source& source, const wire::TableDescription& table,
                        const wire::Page& page, const Catalog::RecordSink& sink);

/// Reads this database with the caller's rights.
class LocalCatalog final : public Catalog {
public:
    std::vector<wire::TableDescription> list() override;
    wire::TableDescription describe(const std::string& name) override;
    void read_records(const wire::TableDescription& table, const wire::Page& page,
                      const RecordSink& sink) override;
};

class PeerCatalog final : public Catalog {
public:
    PeerCatalog(net::Client& client, const PeerAccess& access) : peer_{open_peer(client, access)} {}

    std::vector<wire::TableDescription> list() override;
    wire::TableDescription describe(const std::string& name) override;
    void read_records(const wire::TableDescription& table, const wire::Page& page,
                      const RecordSink& sink) override;

private:
    std::unique_ptr<Peer> peer_;
};

} // namespace peersync::receive
