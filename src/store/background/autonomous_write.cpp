#include "store/background/autonomous_write.hpp"

#include "pg/catalog/role_scope.hpp"
#include "pg/server/shared_state.hpp"
#include "pg/sql/query.hpp"
#include "store/history/history.hpp"
#include "store/lifecycle/outbox.hpp"

namespace peersync::store {

void run_autonomous_write(const wire::Json& autonomous_write) {
    if (const wire::Json answer = autonomous_write["notice_answer"]; !answer.is_null()) {
        take_outbox_answer(answer);
        pg::request_maintenance_at_commit();
    } else if (const wire::Json label = autonomous_write["add_label"]; !label.is_null()) {
        const pg::ActingAs caller{static_cast<Oid>(label["role"].integer()), pg::Confinement::restricted};
        // The pull's own transaction may hold the lock on the type.
        const pg::LocalSettings settings;
        settings.set("lock_timeout", "2s");
        pg::query(label["statement"].string());
    } else {
        record_pull(autonomous_write["record_pull"]);
        pg::request_maintenance_at_commit(pg::Urgency::none);
    }
}

} // namespace peersync::store
