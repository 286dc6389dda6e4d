// This unit makes whole rows of the target from incoming ones, in the current memory context. This is where
// the strategies skip, overwrite and merge differ, for both write paths.
#pragma once

#include "receive/staging/column_default.hpp"
#include "receive/staging/incoming_row.hpp"
#include "tables/values/value_image.hpp"

#include <map>

namespace peersync::receive {

class RowComposer : pg::NonCopyable {
public:
    RowComposer(const Target& target, bool is_check_only);

    /// Columns that did not arrive take their defaults.
    pg::RowView new_row(const IncomingRow& incoming);

    /// Returns whether the strategy changes anything in a row that is here.
    bool changes(const pg::RowView& here, const IncomingRow& incoming);
    /// Returns whether it changes the column at this position.
    bool replaces(const pg::RowView& here, const IncomingRow& incoming, std::size_t position);
    pg::RowView changed_row(const pg::RowView& here, const IncomingRow& incoming);
    /// Returns the columns that changed_row() has changed in any row so far.
    [[nodiscard]] std::vector<AttrNumber> changed_columns() const;

    /// Returns whether a default that new_row() may need could run a query.
    [[nodiscard]] bool defaults_may_run_queries() const;

    /// A domain checks its values as they are read, but only now is it known that a NULL is written.
    void check_nulls(const std::optional<pg::RowView>& before, const pg::RowView& after);

private:
    struct Domain {
        std::size_t column;
        Oid type;
        void* cache = nullptr;
    };

    [[nodiscard]] bool is_newer(const pg::RowView& here, const IncomingRow& incoming) const;
    void fill_default(const pg::RowView& row, const tables::Column& column);

    const Target& target_;
    bool is_check_only_;
    pg::Memory memory_;
    std::size_t width_;
    std::vector<tables::Column> unsent_;
    std::vector<tables::ValueImage> images_;
    std::vector<bool> was_changed_;
    std::map<AttrNumber, ColumnDefault> defaults_;
    std::vector<Domain> domains_;
};

} // namespace peersync::receive
