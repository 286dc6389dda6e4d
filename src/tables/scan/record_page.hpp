#pragma once

#include "tables/schema/source.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

/// A page of a table as JSON records: the order of its rows, and where a piece of it ends.
class RecordPage {
public:
    RecordPage(const wire::Page& page, const Source& source, const pg::OpenRelation& table,
               std::vector<Column> columns);

    /// ORDER BY, LIMIT and OFFSET.
    [[nodiscard]] std::string clauses_sql() const;

    void append(std::string& batch, const pg::RowView& row);
    [[nodiscard]] bool piece_is_full() const;
    /// As text, for the next piece to start after.
    [[nodiscard]] std::vector<std::string> key_of(const pg::RowView& row) const;

private:
    wire::Page page_;
    std::vector<Column> columns_;
    std::vector<Column> key_;
    std::int64_t records_ = 0;
    std::size_t bytes_ = 0;
};

} // namespace peersync::tables
