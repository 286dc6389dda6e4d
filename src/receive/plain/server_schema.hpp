// This unit reads the schema of a plain server with the SQL that describes a site's own, so that the two
// lists can be compared. Any role can read the catalogs, so nothing is withheld. Call these inside a
// transaction.
#pragma once

#include "receive/plain/server_tables.hpp"

namespace peersync::receive {

wire::SchemaDescription describe_schema(ServerLink& link, const ServerCatalog& catalog,
                                        const wire::TablesRequest& request,
                                        const std::vector<ServerListing>& pulled);

/// Returns those of the ids that no object has. Throws unless the server is still in that epoch.
std::vector<std::string> dropped_on_server(ServerLink& link, const std::string& epoch,
                                           const std::vector<std::string>& ids);

} // namespace peersync::receive
