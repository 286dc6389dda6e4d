#include "store/background/autonomous_write.hpp"

#include "pg/server/shared_state.hpp"
#include "store/history/history.hpp"
#include "store/lifecycle/outbox.hpp"

namespace peersync::store {

void run_autonomous_write(const wire::Json& autonomous_write) {
    if (const wire::Json answer = autonomous_write["notice_answer"]; !answer.is_null()) {
        take_outbox_answer(answer);
        pg::request_maintenance_at_commit();
    } else {
        record_pull(autonomous_write["record_pull"]);
        pg::request_maintenance_at_commit(pg::Urgency::none);
    }
}

} // namespace peersync::store
