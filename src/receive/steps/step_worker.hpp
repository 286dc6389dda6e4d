// A StepWorker is one process's share in a job in steps: it claims steps one at a time, and commits each.
// Workers know of each other only through the job's tables.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "receive/peer/peer.hpp"
#include "receive/peer/stepped_peer.hpp"
#include "receive/plan/table_selection.hpp"
#include "receive/steps/stepped_job.hpp"
#include "store/background/job_steps.hpp"

namespace peersync::receive {

/// The sender, as one process of a job reaches it.
struct JobPeer {
    /// Call this in a transaction. Throws `not_supported` if the sender cannot serve a job in steps.
    JobPeer(const SteppedJob& job, net::Client& client);

    std::unique_ptr<Peer> peer;
    SteppedPeer& stepped;
};

class StepWorker : pg::NonCopyable {
public:
    /// The peer reads from the job's snapshot, and has described `tables`.
    StepWorker(const SteppedJob& job, Peer& peer, const std::vector<ChosenTable>& tables)
        : job_{job}, steps_{job.uuid}, peer_{peer}, tables_{tables} {}

    /// Returns once no step is pending. Throws what this worker meets, or another has noted.
    void take_steps();

    /// Lets the other workers know of an error that take_steps() has thrown. Returns false if it concerns no
    /// step.
    [[nodiscard]] bool note(const Error& error) const;

private:
    enum class Outcome { took_step, must_wait, none_left };

    Outcome try_next_step();

    const SteppedJob& job_;
    store::JobSteps steps_;
    Peer& peer_;
    const std::vector<ChosenTable>& tables_;
    std::optional<store::Step> claimed_;
};

} // namespace peersync::receive
