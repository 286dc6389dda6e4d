#include "store/clerk.hpp"

#include "pg/shared_state.hpp"
#include "store/history.hpp"
#include "store/notices.hpp"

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
