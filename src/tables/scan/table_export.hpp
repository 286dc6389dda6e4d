#pragma once

#include "tables/scan/record_page.hpp"
#include "tables/scan/row_hasher.hpp"
#include "tables/schema/row_label.hpp"
#include "tables/schema/source.hpp"
#include "tables/values/value_encoder.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

/// A row by its place in the order of reading.
struct WantedRow {
    std::int64_t position;
    wire::Digest digest;
};

/// Throws if an export could not start.
void try_export(const Source& source, const wire::TableRequest& request, const std::string& encoding);

/// Reads the rows that a request asks for and encodes them for the stream, with the current user's rights.
class TableExport : pg::NonCopyable {
public:
    /// Throws `schema_changed` if the columns are not as they were described.
    TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding);

    /// Replaces `batch` with the next rows: at most `max_rows`, and fewer once it is large. Returns how many;
    /// zero means that there are no more.
    std::int64_t read(std::string& batch, std::int64_t max_rows);

    /// For a request with a comparison, before read(): the digest of the next row, if there is one.
    std::optional<wire::Digest> next_digest();
    /// Then read() gives all rows, or only these, which must be in order.
    void start_again();
    void start_again_with(std::vector<WantedRow> rows);
    /// Whether reading again surely gives the same rows, which a view or a foreign table does not promise.
    [[nodiscard]] bool is_repeatable() const;

    /// Set once a page's `piece` has ended with rows left: the key of its last row, as text.
    [[nodiscard]] const std::optional<std::vector<std::string>>& stopped_at() const { return stopped_at_; }

private:
    std::optional<pg::RowView> next_row();
    void append_row(std::string& batch, const pg::RowView& row);
    void append_record(std::string& batch, const pg::RowView& row);
    void name_the_value(Error& error, const pg::RowView& row, std::size_t column) const;

    pg::Memory memory_;
    pg::Memory row_memory_;
    pg::OpenRelation table_;
    std::vector<Column> columns_;
    int encoding_;
    std::vector<ValueEncoder> encoders_;
    std::optional<RecordPage> page_;
    std::optional<std::vector<std::string>> stopped_at_;
    std::optional<pg::Cursor> rows_;
    std::optional<RowHasher> hasher_;
    std::optional<std::vector<WantedRow>> wanted_;
    std::size_t next_wanted_ = 0;
};

} // namespace peersync::tables
