// This unit feeds the JSON records of sync_import_records to the importer, as if a sender had sent them.
#pragma once

#include "receive/plan/pull_arguments.hpp"
#include "store/history/history.hpp"

namespace peersync::receive {

/// The records are one object, or an array of them. Changes everything or nothing.
store::Transfer import_records(const ImportArguments& arguments);

} // namespace peersync::receive
