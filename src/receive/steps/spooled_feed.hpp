// A SpooledFeed has the rows of one table in a temporary file. With it a worker fetches a step before it
// locks the table, so that several workers fetch at once while one writes.
#pragma once

#include "pg/server/temp_file.hpp"
#include "receive/peer/peer.hpp"

namespace peersync::receive {

class SpooledFeed final : public RowFeed {
public:
    /// Reads `feed` to its end. It must have this one table, without a comparison or attachments.
    SpooledFeed(RowFeed& feed, const wire::TableRequest& table);

    std::optional<wire::Condition> start_table() override { return filter_; }
    bool read_rows(std::string& batch, std::int64_t rows_so_far) override;
    void end() override {}

private:
    std::optional<wire::Condition> filter_;
    pg::TempFile file_;
};

} // namespace peersync::receive
