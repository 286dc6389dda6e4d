// This unit finds the values that cut a table into the steps of a job. Cuts need not be even or exact: the
// receiver makes ranges of them that cover every value.
#pragma once

#include "tables/schema/source.hpp"
#include "wire/stream/step_messages.hpp"

namespace peersync::send {

/// Takes the cuts from a sample of the rows in the source that pass `filter`. Gives none for a column or a
/// table whose ranges could not be read cheaply, or might mean other rows on the receiver.
wire::Cuts find_cuts(tables::Source source, const wire::Condition& filter, const wire::CutsRequest& request);

} // namespace peersync::send
