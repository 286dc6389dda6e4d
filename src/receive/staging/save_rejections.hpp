// This unit reports what went wrong in an import: its rejected rows, or the error that ended it.
#pragma once

#include "receive/staging/received_rows.hpp"

namespace peersync::receive {

/// Puts a table's rejected rows into sync_rejected_rows, and says so. `record_at` gives the JSON of the row
/// with an ordinal, where the caller has that.
void keep_rejected_rows(const ReceivedRows& received, const std::string& transfer,
                        const std::function<std::string(std::int64_t)>& record_at = {});

/// Adds to the error of an import that has been rolled back what every such error should say.
void explain_failure(Error& error, std::string_view what_stays = "No rows were changed.");

} // namespace peersync::receive
