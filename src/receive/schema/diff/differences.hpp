// differences() lists how the schema here differs from the wanted one, in the order in which the changes can
// be made. It changes nothing. The list also has what the premises do not allow, so that nothing is left out
// in silence.
#pragma once

#include "receive/schema/diff/change.hpp"
#include "receive/schema/diff/pairing.hpp"

namespace peersync::receive {

struct Differences {
    std::vector<SchemaChange> changes;
    /// The origins of the objects here, before any change.
    store::Origins origins;
    /// The names that the changes give to objects here, by their ids.
    std::map<std::string, std::string> coming_names;
};

Differences differences(const WantedSchema& wanted, const Schema& here, const Premises& premises);

} // namespace peersync::receive
