#include "receive/steps/step_worker.hpp"

#include "pg/server/sleep.hpp"
#include "receive/open_peer.hpp"
#include "receive/pull.hpp"
#include "receive/steps/step_import.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using namespace std::chrono_literals;

SteppedPeer& working_for(const SteppedJob& job, Peer& peer) {
    auto* stepped = dynamic_cast<SteppedPeer*>(&peer);
    if (stepped == nullptr || !stepped->work_for(job.uuid)) {
        throw Error{Reason::not_supported, "\"{}\" cannot serve a job in steps", job.connection.name}
            .with_hint("That takes pg_peersync 0.2.0 or later on the sender. Run the job without in_steps.");
    }
    return *stepped;
}

/// Returns whether rows of other steps may be what stands in the way: those of a unique, an exclusion or a
/// foreign key constraint.
bool may_pass_with_other_steps(const Error& error) {
    constexpr std::array<std::string_view, 4> sqlstates{"23505", "23P01", "23503", "23001"};
    return std::ranges::count(sqlstates, error.sqlstate) > 0;
}

} // namespace

JobPeer::JobPeer(const SteppedJob& job, net::Client& client)
    : peer{open_peer(client, access_through(job.connection, job.password))}, stepped{
                                                                                 working_for(job, *peer)} {}

void StepWorker::take_steps() {
    constexpr std::chrono::milliseconds first_pause = 5ms;
    constexpr std::chrono::milliseconds longest_pause = 200ms;
    for (std::chrono::milliseconds pause = first_pause;;) {
        switch (try_next_step()) {
        case Outcome::none_left: return;
        case Outcome::took_step: pause = first_pause; break;
        case Outcome::must_wait:
            pg::sleep(pg::Wait::job, pause);
            pause = std::min(pause + first_pause, longest_pause);
        }
    }
}

StepWorker::Outcome StepWorker::try_next_step() {
    claimed_.reset();
    try {
        return in_job_transaction(job_, [&] {
            if (std::optional<Error> error = steps_.noted_error()) {
                throw std::move(*error);
            }
            claimed_ = steps_.claim_step();
            if (!claimed_) {
                return steps_.counts().pending > 0 ? Outcome::must_wait : Outcome::none_left;
            }
            import_step(job_, *claimed_, tables_, peer_);
            steps_.mark_done(*claimed_);
            return Outcome::took_step;
        });
    } catch (const Error& error) {
        if (!claimed_ || claimed_->kind == store::StepKind::mend || !may_pass_with_other_steps(error)) {
            throw;
        }
    }
    in_job_transaction(job_, [&] { steps_.put_off(claimed_.value()); });
    return Outcome::took_step;
}

bool StepWorker::note(const Error& error) const {
    if (claimed_) {
        in_job_transaction(job_, [&] { steps_.note_error(*claimed_, error); });
    }
    return claimed_.has_value();
}

} // namespace peersync::receive
