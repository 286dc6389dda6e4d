#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "receive/staging/incoming_row.hpp"

namespace peersync::receive {

/// An insert, an update or a delete. Its rows have the target's layout.
struct RowChange {
    static constexpr std::int64_t no_ordinal = -1;

    /// Of the incoming row; a delete has none.
    std::int64_t ordinal = no_ordinal;
    std::optional<pg::RowView> before = {};
    pg::RowAddress from = {};
    std::optional<pg::RowView> after = {};
    /// The part that the row ends up in.
    Oid to = InvalidOid;
    /// Of an insert, until the defaults have made a whole row of it.
    std::optional<IncomingRow> incoming = {};
};

} // namespace peersync::receive
