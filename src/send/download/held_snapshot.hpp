// This unit keeps a snapshot open for a peer's job, so that all its steps read the same rows, also after its
// link has broken. A process of its own holds the snapshot. It locks no table, and it exits when the snapshot
// is dropped or has not been used for a while.
#pragma once

#include "store/history/job_downloads.hpp"

namespace peersync::send {

class HeldSnapshot {
public:
    /// Returns the snapshot that is held for a download, unless it was taken under other rules than these.
    static std::optional<HeldSnapshot> find(const store::JobDownload& download, const std::string& rules);
    /// Takes a new snapshot in place of any that the job has. Throws `worker_unavailable` if too many are
    /// held.
    static HeldSnapshot take(const store::JobDownload& download, const std::string& rules);

    /// The name by which the peer knows it.
    [[nodiscard]] const std::string& name() const { return name_; }
    /// The name by which a transaction imports it.
    [[nodiscard]] const std::string& exported() const { return exported_; }

    /// Notes that the snapshot is in use.
    void renew() const;
    void drop() const;

private:
    HeldSnapshot(std::string name, std::string exported)
        : name_{std::move(name)}, exported_{std::move(exported)} {}

    std::string name_;
    std::string exported_;
};

/// Returns the refusal of a request for a snapshot that cannot be read any more.
Error snapshot_lost();

/// Runs in the process that HeldSnapshot::take() has started, for as long as the snapshot is wanted.
void hold_snapshot(const std::string& name);

} // namespace peersync::send
