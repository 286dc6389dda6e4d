// This unit reads the data outside tables from a plain server, and gives it the form and the order in which a
// site would send it; see wire/stream/attachments.hpp.
#pragma once

#include "receive/plain/server_query.hpp"

#include <deque>

namespace peersync::receive {

class ServerAttachments {
public:
    /// Lists them, in the link's open transaction.
    ServerAttachments(ServerLink& link, const wire::AttachmentRequest& request,
                      const std::vector<ServerQuery>& queries);

    wire::Attachment next();
    void want_large_objects(const std::vector<std::int64_t>& objects);

private:
    [[nodiscard]] bool is_asked_for(const policy::TableName& name) const;
    void list_sequences(const std::string& pulled);
    void list_extension_rows(const wire::AttachmentRequest& request, const std::string& pulled);
    void list_large_objects(const ServerQuery& query, const std::string& column);
    void leave_out(const std::string& what, std::string_view why = "the sender's role may not read it");

    ServerLink& link_;
    std::vector<policy::TablePattern> patterns_;
    std::vector<policy::TablePattern> exclusions_;
    bool is_for_copy_;
    std::deque<wire::Attachment> listed_;
    /// The large objects whose content comes next, and how much of the first has been read.
    std::deque<std::int64_t> wanted_;
    std::int64_t bytes_read_ = 0;
};

/// Digests a large object here as a plain server digests its own. Returns nothing if it may not be read.
std::optional<std::string> portable_digest_of_large_object(Oid object);

} // namespace peersync::receive
