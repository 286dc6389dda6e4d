#pragma once

#include "send/gate/gate.hpp"
#include "store/history/history.hpp"

namespace peersync::send {

/// The history's entry for a request, with one transfer a table.
store::PullEntry entry_for(const Gate& gate, const wire::RowsRequest& request);

/// Returns the uuid of the pull that the admin has approved for this request, and puts the filters that the
/// admin saw into `request`. Otherwise it files the request unless that has been done, and throws
/// `approval_required` or `approval_denied`.
std::string obtain_approval(Gate& gate, wire::RowsRequest& request);

} // namespace peersync::send
