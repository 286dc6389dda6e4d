// This unit reads the rows that a request asks for, and encodes or digests them.
#pragma once

#include "tables/scan/record_page.hpp"
#include "tables/scan/row_hasher.hpp"
#include "tables/schema/row_label.hpp"
#include "tables/schema/source.hpp"
#include "tables/values/value_encoder.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

/// Works with the current user's rights.
class TableExport : pg::NonCopyable {
public:
    /// Throws `schema_changed` if the columns are not as they were described.
    TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding);

    /// Plans the query, so that reading begins at the first row. Call it before reading.
    void start();
    /// Throws whatever start() would, but saves the planning where that cannot fail.
    void try_start();

    /// Replaces `batch` with the next rows: at most `max_rows`, and fewer once it is large. Returns how many;
    /// zero means that there are no more.
    std::int64_t read(std::string& batch, std::int64_t max_rows);

    /// Has read() give only these rows, which have the requested columns.
    void start_with(std::unique_ptr<pg::RowStore> rows);

    /// The request must have a comparison.
    wire::Digest digest_of(const pg::RowView& row);

    /// Set once a page's `piece` has ended with rows left: the key of its last row, as text.
    [[nodiscard]] const std::optional<std::vector<std::string>>& stopped_at() const { return stopped_at_; }

private:
    void for_each_row(const pg::Cursor::Visitor& visit);
    void append(std::string& batch, const pg::RowView& row);
    void append_values(std::string& batch, const pg::RowView& row, std::size_t max_size);
    [[nodiscard]] std::string label_of(const pg::RowView& row) const;
    void name_the_value(Error& error, const pg::RowView& row, std::size_t column) const;
    [[nodiscard]] Error too_large(const pg::RowView& row) const;

    pg::Memory memory_;
    pg::Memory row_memory_;
    Source source_;
    std::optional<wire::Condition> filter_;
    pg::OpenRelation table_;
    std::vector<Column> columns_;
    int encoding_;
    std::vector<ValueEncoder> encoders_;
    std::optional<pg::Cursor> rows_;

    std::optional<RecordPage> page_;
    std::optional<std::vector<std::string>> stopped_at_;

    std::optional<RowHasher> hasher_;
    std::unique_ptr<pg::RowStore> collected_;
};

} // namespace peersync::tables
