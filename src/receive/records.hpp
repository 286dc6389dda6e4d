// sync_import_records: JSON records through the import engine.
#pragma once

#include "receive/plan/pull_arguments.hpp"
#include "store/history/history.hpp"

namespace peersync::receive {

/// The records are one object, or an array of them. Changes everything or nothing.
store::Transfer import_records(const ImportArguments& arguments);

} // namespace peersync::receive
