// This unit narrows the schema to what a connection may learn. Code has its text only under `share_code`.
// Whatever needs or names a hidden table or an omitted column is withheld: only its own name is sent, for the
// receiver's list.
#pragma once

#include "send/offer/offer.hpp"

namespace peersync::send {

/// `descriptions` are those of the pull's tables. Call this with the rights of `run_as`.
wire::SchemaDescription shared_schema(const Offer& offer, const wire::TablesRequest& request,
                                      const std::vector<wire::TableDescription>& descriptions);

} // namespace peersync::send
