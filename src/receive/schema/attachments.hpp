// This unit takes the data outside tables that comes with a pull. Nothing that is here is ever overwritten
// unless it came from the same connection: a sequence only moves on, an extension's row is only added, and a
// large object whose OID is taken gets another.
#pragma once

#include "receive/peer/peer.hpp"
#include "receive/plan/pull_arguments.hpp"
#include "receive/plan/target.hpp"
#include "store/site/origins.hpp"

namespace peersync::receive {

class Attachments : pg::NonCopyable {
public:
    Attachments(std::int64_t connection_id, const PullArguments& arguments,
                std::vector<std::string>& left_out);

    [[nodiscard]] wire::AttachmentRequest request();
    /// Reads all attachments, which come before the first table.
    void receive(RowFeed& feed, const ImportPlan& plan);
    /// Call this once the rows are written, since a sequence is not rolled back.
    void move_sequences(const ImportPlan& plan);

    /// The large objects that have another OID here, by the sender's.
    [[nodiscard]] const std::map<Oid, Oid>& renumbered() const { return renumbered_; }

private:
    void add_rows(const wire::Attachment& rows);
    bool needs_content(const wire::Attachment& listed, Oid owner, const RowFeed& feed);
    void write_content(const wire::Attachment& part);
    void note_origin(Oid source, Oid here);
    void move_sequence(Oid sequence, const wire::Attachment& position);

    std::int64_t connection_id_;
    const PullArguments& arguments_;
    std::vector<std::string>& left_out_;
    /// The conditions for users' rows in the extensions' tables that are taken, by extension and table.
    std::map<policy::TableName, std::pair<Oid, std::string>> extension_tables_;
    std::vector<wire::Attachment> positions_;
    store::Origins origins_;
    /// The large objects here by the sender's OIDs.
    std::map<Oid, Oid> copies_;
    std::map<Oid, Oid> renumbered_;
    struct Awaited {
        Oid owner = InvalidOid;
        std::int64_t bytes_written = 0;
    };
    std::map<Oid, Awaited> awaited_;
};

/// Whether a column of the plan can refer to a large object.
bool refers_to_large_objects(const TablePlan& plan);

} // namespace peersync::receive
