// This unit stores the rows that `on_error => 'skip'` sets aside. It writes in the pull's own transaction, so
// the rejected rows are stored exactly if the good rows are.
#pragma once

#include "pg/core/value.hpp"

namespace peersync::store {

struct RejectedRows {
    /// Each record is a JSON text, and its error has the same index.
    std::vector<std::string> records;
    std::vector<std::string> errors;
};

void add_rejected_rows(const std::string& transfer, Oid table, const std::string& table_name,
                       const RejectedRows& rows);

} // namespace peersync::store
