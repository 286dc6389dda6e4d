// Which incoming rows are already here, and which rows here the sender lacks. PostgreSQL's joins do the work,
// so it uses an index where that pays, spills what does not fit, and obeys row security.
#pragma once

#include "receive/staging/table_import.hpp"

namespace peersync::receive {

/// From the target's newest rows that pass the filter.
pg::Select select_in_scope(const TablePlan& plan, std::string_view select_list);

bool target_is_empty(const TableImport& table);

/// Fills TableImport::matches and ::surplus. Throws where the strategy could lose or double rows.
void match_rows(TableImport& table);

} // namespace peersync::receive
