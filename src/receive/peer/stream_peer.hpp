// StreamPeer is a sender that runs pg_peersync. All the rows of a pull come in one row stream, and so from
// one snapshot of the sender.
#pragma once

#include "receive/peer/peer_client.hpp"
#include "receive/peer/stepped_peer.hpp"

namespace peersync::receive {

class StreamPeer final : public Peer, public SteppedPeer {
public:
    explicit StreamPeer(PeerClient link) : link_{std::move(link)} {}

    std::vector<wire::TableDescription> tables(const wire::TablesRequest& request) override;
    [[nodiscard]] std::vector<policy::TableName> excluded_tables() const override { return excluded_; }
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

    bool work_for(const std::string& job) override;
    std::string hold_snapshot(const wire::RowsRequest& whole) override;
    void read_from(const std::string& snapshot) override { snapshot_ = snapshot; }
    wire::Cuts cuts(const wire::CutsRequest& request) override;
    void release(bool is_completed) override;

private:
    class Feed;

    std::unique_ptr<net::Reply> open_when_approved(const wire::RowsRequest& request,
                                                   std::chrono::microseconds timeout);

    /// Adds what makes a request part of a job in steps, if there is one.
    [[nodiscard]] wire::Json of_job(wire::Json body) const;

    PeerClient link_;
    std::optional<std::string> job_;
    std::optional<std::string> snapshot_;
    std::string encoding_ = "UTF8";
    bool shares_encoding_ = false;
    bool has_attachments_ = false;
    bool has_rounds_ = false;
    std::vector<policy::TableName> excluded_;
    std::optional<wire::SchemaDescription> schema_;
    std::string schema_stamp_;
};

} // namespace peersync::receive
