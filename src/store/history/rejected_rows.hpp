#pragma once

#include "pg/core/value.hpp"

namespace peersync::store {

struct RejectedRows {
    /// JSON texts.
    std::vector<std::string> records;
    std::vector<std::string> errors;
};

/// In the caller's transaction, so that they are there exactly if the good rows are.
void add_rejected_rows(const std::string& transfer, Oid table, const std::string& table_name,
                       const RejectedRows& rows);

} // namespace peersync::store
