#pragma once

#include "receive/staging/column_default.hpp"
#include "tables/values/value_image.hpp"

namespace peersync::receive {

/// Makes whole rows of the target from incoming ones, in the current memory context. This is where the
/// strategies skip, overwrite and merge differ.
class RowComposer : pg::NonCopyable {
public:
    RowComposer(const TableImport& table, bool is_rehearsal);

    /// Columns that did not arrive take their defaults.
    pg::RowView new_row(const IncomingRow& incoming);

    /// Whether the strategy changes anything in a row that is here.
    bool changes(const pg::RowView& here, const IncomingRow& incoming);
    pg::RowView changed_row(const pg::RowView& here, const IncomingRow& incoming);

    /// A domain checks its values as they are read, but only now is it known that a NULL is written.
    void check_nulls(const std::optional<pg::RowView>& before, const pg::RowView& after);

private:
    struct Domain {
        std::size_t column;
        Oid type;
        void* cache = nullptr;
    };

    bool replaces(const pg::RowView& here, const IncomingRow& incoming, std::size_t position);
    void fill_default(const pg::RowView& row, const tables::Column& column);

    const TableImport& table_;
    bool is_rehearsal_;
    pg::Memory memory_;
    std::size_t width_;
    std::vector<tables::Column> unsent_;
    std::vector<tables::ValueImage> images_;
    std::map<AttrNumber, ColumnDefault> defaults_;
    std::vector<Domain> domains_;
};

} // namespace peersync::receive
