#include "receive/plain/plain_peer.hpp"

#include "pg/core/text_forms.hpp"
#include "policy/secret.hpp"
#include "receive/peer/stepped_peer.hpp"
#include "receive/plain/server_cuts.hpp"
#include "receive/plain/server_feed.hpp"
#include "receive/plain/server_schema.hpp"
#include "tables/schema/money.hpp"

namespace peersync::receive {
namespace {

/// As on a site, a summary counts the rows of all but large tables.
void summarize(ServerLink& link, ServerTable& table) {
    constexpr std::int64_t max_counted_bytes = std::int64_t{64} << 20U;
    wire::TableDescription& description = table.description;
    description.columns.clear();
    if (description.size_bytes <= max_counted_bytes) {
        description.row_count =
            wire::Json::parse(
                link.text("SELECT pg_catalog.to_json(pg_catalog.count(*)) FROM " + table.rows_sql))
                .integer();
    }
}

class PlainPeer final : public Peer, public SteppedPeer {
public:
    explicit PlainPeer(PeerAccess access)
        : access_{std::move(access)}, link_{std::make_unique<ServerLink>(access_, bytes_)} {}

    std::vector<wire::TableDescription> tables(const wire::TablesRequest& request) override {
        ServerLink& link = idle_link();
        link.begin();
        const ServerCatalog& catalog = catalog_.emplace(link);
        excluded_.clear();
        const std::vector<ServerListing> listed = catalog.select(request, excluded_);
        std::vector<wire::TableDescription> descriptions;
        for (ServerTable& table : describe_tables(link, catalog, listed)) {
            if (request.depth == wire::Depth::summary) {
                summarize(link, table);
            }
            descriptions.push_back(std::move(table.description));
        }
        schema_.reset();
        if (request.depth == wire::Depth::definition) {
            schema_ = describe_schema(link, catalog, request, listed);
        }
        schema_stamp_ = schema_ ? schema_->stamp : "";
        link.commit();
        return descriptions;
    }

    [[nodiscard]] std::vector<policy::TableName> excluded_tables() const override { return excluded_; }

    std::optional<wire::SchemaDescription> take_schema() override {
        return std::exchange(schema_, std::nullopt);
    }

    [[nodiscard]] std::string schema_stamp() const override { return schema_stamp_; }

    std::vector<std::string> dropped_among(const std::string& epoch,
                                           const std::vector<std::string>& ids) override {
        ServerLink& link = idle_link();
        link.begin();
        std::vector<std::string> dropped = dropped_on_server(link, epoch, ids);
        link.commit();
        return dropped;
    }

    [[nodiscard]] bool has_attachments() const override { return true; }

    [[nodiscard]] tables::Form form_of(const wire::ColumnDescription& column) const override {
        return column.portable_type && !tables::travels_as_amounts(column) ? tables::Form::binary
                                                                           : tables::Form::printed;
    }

    [[nodiscard]] std::string encoding() const override { return link_->encoding(); }

    [[nodiscard]] std::optional<wire::ComparisonRequest> comparison(Remember /*remember*/) const override {
        return wire::ComparisonRequest{.key = {}, .shares_encoding = link_->shares_encoding()};
    }

    std::unique_ptr<RowFeed> rows(const wire::RowsRequest& request,
                                  std::chrono::microseconds /*timeout*/) override {
        return open_server_feed(idle_link(), catalog_.value(), request, snapshot_);
    }

    bool work_for(const std::string& /*job*/) override { return true; }

    std::string hold_snapshot(const wire::RowsRequest& whole) override {
        whole_ = whole.tables;
        // The snapshot lasts as long as the transaction that exported it, so that needs a session of its own.
        ServerLink& link = snapshot_holder_.emplace(access_, bytes_);
        link.begin();
        // A server that has restarted may give the same name again.
        return link.text("SELECT pg_catalog.pg_export_snapshot()") + ' ' + policy::new_uuid();
    }

    void read_from(const std::string& snapshot) override {
        snapshot_ = snapshot.substr(0, snapshot.rfind(' '));
    }

    wire::Cuts cuts(const wire::CutsRequest& request) override {
        ServerLink& link = idle_link();
        link.begin(snapshot_);
        wire::Cuts found = find_cuts_on_server(
            link, catalog_.value(), *std::ranges::find(whole_, request.table, &wire::TableRequest::name),
            request);
        link.commit();
        return found;
    }

    /// The snapshot ends with the peer that holds it.
    void release(bool /*is_completed*/) override {}

    [[nodiscard]] std::int64_t bytes_transferred() const override { return bytes_; }

private:
    /// A failure may have left the session in the middle of anything.
    ServerLink& idle_link() {
        if (!link_->is_idle()) {
            link_ = std::make_unique<ServerLink>(access_, bytes_);
        }
        return *link_;
    }

    PeerAccess access_;
    std::int64_t bytes_ = 0;
    std::unique_ptr<ServerLink> link_;
    std::optional<ServerCatalog> catalog_;
    std::vector<policy::TableName> excluded_;
    std::optional<wire::SchemaDescription> schema_;
    std::string schema_stamp_;

    // These three are for a job in steps.
    std::vector<wire::TableRequest> whole_;
    std::optional<ServerLink> snapshot_holder_;
    std::optional<std::string> snapshot_;
};

} // namespace

std::unique_ptr<Peer> open_plain_peer(const PeerAccess& access) {
    return std::make_unique<PlainPeer>(access);
}

} // namespace peersync::receive
