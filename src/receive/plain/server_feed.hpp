// This unit reads the tables of one request from a plain server, by binary COPY in one transaction. The
// tables are locked before the snapshot is taken, so that no TRUNCATE can come between and make one look
// empty.
#pragma once

#include "receive/plain/server_tables.hpp"

namespace peersync::receive {

/// Reads the exported snapshot of that name, if there is one. The link must be idle, and is so again once the
/// feed has ended.
std::unique_ptr<RowFeed> open_server_feed(ServerLink& link, const ServerCatalog& catalog,
                                          const wire::RowsRequest& request,
                                          const std::optional<std::string>& snapshot);

} // namespace peersync::receive
