#include "store/background/autonomous_write.hpp"

#include "pg/server/shared_state.hpp"
#include "store/history/history.hpp"
#include "store/lifecycle/outbox.hpp"

namespace peersync::store {

void run_errand(const wire::Json& errand) {
    if (const wire::Json answer = errand["notice_answer"]; !answer.is_null()) {
        take_notice_answer(answer);
        pg::request_chores_at_commit();
    } else {
        record_pull(errand["record_pull"]);
        pg::request_chores_at_commit(pg::Haste::none);
    }
}

} // namespace peersync::store
