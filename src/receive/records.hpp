// sync_import_records: JSON records through the import engine.
#pragma once

#include "pg/value.hpp"
#include "receive/options.hpp"
#include "store/history.hpp"

namespace peersync::receive {

/// `records` is a jsonb: one object, or an array of them. Changes everything or nothing.
store::Transfer import_records(std::string_view table, const pg::Value& records, const ImportOptions& options,
                               const std::vector<std::string>& match_on);

} // namespace peersync::receive
