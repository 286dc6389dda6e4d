// StreamPeer is a sender that runs pg_peersync. All the rows of a pull come in one row stream, and so from
// one snapshot of the sender.
#pragma once

#include "receive/peer/peer_client.hpp"

namespace peersync::receive {

class StreamPeer final : public Peer {
public:
    explicit StreamPeer(PeerClient link) : link_{std::move(link)} {}

    std::vector<wire::TableDescription> tables(const wire::TablesRequest& request) override;
    std::optional<wire::SchemaDescription> take_schema() override {
        return std::exchange(schema_, std::nullopt);
    }
    std::vector<std::string> dropped_among(const std::string& epoch,
                                           const std::vector<std::string>& ids) override;
    [[nodiscard]] std::string schema_stamp() const override { return schema_stamp_; }
    [[nodiscard]] bool has_attachments() const override { return has_attachments_; }
    [[nodiscard]] bool can_follow() const override { return true; }
    [[nodiscard]] tables::Form form_of(const wire::ColumnDescription& column) const override;
    [[nodiscard]] std::string encoding() const override { return encoding_; }
    [[nodiscard]] std::optional<wire::ComparisonRequest> comparison(Remember remember) const override;
    std::unique_ptr<RowFeed> rows(const wire::RowsRequest& request,
                                  std::chrono::microseconds timeout) override;
    [[nodiscard]] std::int64_t bytes_transferred() const override;

private:
    class Feed;

    std::unique_ptr<net::Reply> open_when_approved(const wire::RowsRequest& request,
                                                   std::chrono::microseconds timeout);

    PeerClient link_;
    std::string encoding_ = "UTF8";
    bool shares_encoding_ = false;
    bool has_attachments_ = false;
    bool has_rounds_ = false;
    std::optional<wire::SchemaDescription> schema_;
    std::string schema_stamp_;
};

} // namespace peersync::receive
