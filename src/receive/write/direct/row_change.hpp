// This unit describes one insert, update or delete on its way through the direct writer. Its rows have the
// target's layout.
#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "receive/staging/incoming_row.hpp"

namespace peersync::receive {

struct RowChange {
    std::int64_t ordinal = no_ordinal;
    std::optional<pg::RowView> before = {};
    pg::RowAddress from = {};
    /// This transaction wrote the row's old version, and a deferred check of that version may be pending.
    bool was_written_here = false;
    std::optional<pg::RowView> after = {};
    /// The partition that the row ends up in.
    Oid to = InvalidOid;
    /// The row is moving to another partition, and its old version is already deleted.
    bool is_taken_out = false;
    /// An insert has this until the defaults have made a whole row of it.
    std::optional<IncomingRow> incoming = {};
};

} // namespace peersync::receive
