// This unit sends the data outside tables that a download's rows need: the positions of sequences that no
// column owns, users' rows in extensions' tables, and large objects. All of it is read as `run_as`, and
// within the connection's lists.
#pragma once

#include "send/offer/locked_tables.hpp"
#include "wire/stream/attachments.hpp"

namespace peersync::send {

class AttachmentSink {
public:
    virtual ~AttachmentSink() = default;

    virtual void attach(const wire::Attachment& attachment) = 0;
    /// Returns those of the large objects, attached since the last call, whose content the receiver wants.
    virtual std::vector<std::int64_t> wanted_large_objects() = 0;
};

/// `recheck` passes the gate again, and is called before anything leaves.
void send_attachments(const LockedTables& tables, const wire::AttachmentRequest& request, bool is_approved,
                      AttachmentSink& sink, const std::function<void()>& recheck);

} // namespace peersync::send
