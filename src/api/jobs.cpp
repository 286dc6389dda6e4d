// Jobs and running transfers: starting them, waiting for them, watching them and stopping them.
#include "store/background/jobs.hpp"

#include "pg/sql/function.hpp"
#include "receive/plan/pull_arguments.hpp"
#include "store/history/cancellation.hpp"
#include "store/history/labels.hpp"
#include "store/history/progress.hpp"
#include "store/site/access.hpp"

namespace peersync::api {

PEERSYNC_FUNCTION(sync_pull_async) {
    const store::Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    // What can be refused without the peer is refused now, while somebody is there to read it.
    store::require_active(connection);
    store::refuse_reserved_label(receive::job_arguments(call, connection.default_strategy).label);
    call.set_result(queue_job(store::JobKind::pull, &connection, call, call.argument_names()));
}

PEERSYNC_FUNCTION(sync_import_async) {
    store::require_access(store::Access::pull);
    receive::import_arguments(call);
    call.set_result(queue_job(store::JobKind::import, nullptr, call, call.argument_names()));
}

PEERSYNC_FUNCTION(sync_wait) {
    for (const pg::Row& row : store::wait_for_job(call.get<std::string>("job"),
                                                  call.get<std::optional<pg::Duration>>("timeout"))) {
        call.add_row(row);
    }
}

PEERSYNC_FUNCTION(sync_cancel) {
    const auto uuid = call.get<std::string>("uuid");
    call.set_result(store::is_job(uuid) ? store::cancel_job(uuid) : store::cancel_transfer(uuid));
}

PEERSYNC_FUNCTION(peersync_running_transfers) {
    for (const store::RunningPull& pull : store::running_pulls()) {
        const policy::ProgressEstimate estimate = pull.estimate();
        call.add_row(pull.pid, pull.uuid.data(), pull.connection_id, keyword_of(pull.flow),
                     keyword_of(pull.phase), pull.table(), pull.table_number, pull.table_count,
                     pull.rows_done, estimate.rows_total, estimate.percent, estimate.rows_per_second,
                     std::optional<pg::Duration>{estimate.time_left}, pull.began);
    }
}

} // namespace peersync::api
