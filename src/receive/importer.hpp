// The import engine. Pulls and sync_import_records feed it; it applies their rows in the caller's
// transaction.
//
// It works below SQL, under locks that keep other writers out of the targets. Where it can, it writes each
// table as it arrives. New keys, setting bad rows aside and dry runs need the whole picture first, so there
// all rows wait in temporary files.
#pragma once

#include "receive/peer/peer.hpp"
#include "receive/write/pass.hpp"

namespace peersync::receive {

class Importer : pg::NonCopyable {
public:
    /// Throws `permission_denied`, or `invalid_argument` if two plans share a target.
    Importer(std::vector<TablePlan> plans, const ImportOptions& options);

    /// In the order in which the feed must have them.
    [[nodiscard]] const std::vector<TableImport*>& tables() const { return ordered_; }

    /// run() does it too, if it has not been done.
    void lock();

    /// Afterwards each table has its counts. If it throws, the caller must roll back.
    /// `received` is told whenever a table's last row has arrived.
    void run(RowFeed& feed, const std::string& encoding, const std::function<void(std::size_t)>& received);

private:
    using Consume = std::function<void(const std::vector<IncomingRow>&)>;

    void load_references();
    void apply_as_they_arrive();
    void apply_when_all_are_here();
    void settle_bad_rows();
    bool make_pass(PassMode mode);
    bool try_to_write(PassMode mode);
    void receive(std::size_t table, const Consume& consume);
    void receive_to_wait(std::size_t table);
    void report_left_out_triggers() const;

    ImportOptions options_;
    std::list<TableImport> imports_;
    std::vector<TableImport*> ordered_;
    std::vector<tables::Reference> references_;
    bool is_locked_ = false;

    RowFeed* feed_ = nullptr;
    std::string encoding_;
    std::function<void(std::size_t)> received_;
};

} // namespace peersync::receive
