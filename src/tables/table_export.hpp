#pragma once

#include "tables/row_label.hpp"
#include "tables/source.hpp"
#include "tables/value_encoder.hpp"
#include "wire/stream_messages.hpp"

namespace peersync::tables {

/// Reads the rows that a request asks for and encodes them for the stream, with the current user's rights.
class TableExport : pg::Pinned {
public:
    /// Throws `schema_changed` if the columns are not as they were described.
    TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding);

    /// Replaces `batch` with the next rows: at most `max_rows`, and fewer once it is large. Returns how many;
    /// zero means that there are no more.
    std::int64_t read(std::string& batch, std::int64_t max_rows);

private:
    void append_row(std::string& batch, const pg::RowView& row);
    void append_record(std::string& batch, const pg::RowView& row);
    void name_the_value(Error& error, const pg::RowView& row, std::size_t column) const;

    pg::Memory memory_;
    pg::Memory row_memory_;
    pg::OpenRelation table_;
    std::vector<Column> columns_;
    int encoding_;
    std::vector<ValueEncoder> encoders_;
    bool as_records_;
    std::optional<pg::Cursor> rows_;
};

} // namespace peersync::tables
