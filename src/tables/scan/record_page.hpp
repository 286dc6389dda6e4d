// This unit reads a page of a table as JSON records. The order of the rows depends only on their values, so
// it holds from page to page, wherever the rows are stored.
#pragma once

#include "tables/schema/source.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

class RecordPage {
public:
    /// `request` must have a page.
    RecordPage(const wire::TableRequest& request, const Source& source, const pg::OpenRelation& table,
               std::vector<Column> columns);

    /// Returns the clauses ORDER BY, LIMIT and OFFSET.
    [[nodiscard]] std::string clauses_sql() const;

    void append(std::string& batch, const pg::RowView& row);
    [[nodiscard]] bool piece_is_full() const;
    /// Returns the row's key as text, for the next piece to start after.
    [[nodiscard]] std::vector<std::string> key_of(const pg::RowView& row) const;

private:
    wire::Page page_;
    std::vector<Column> columns_;
    std::vector<Column> key_;
    std::int64_t records_ = 0;
    std::size_t bytes_ = 0;
};

} // namespace peersync::tables
