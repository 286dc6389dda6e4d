// This unit lets a job's worker stand in for the session that queued the job. The worker takes that session's
// role and settings, and the SQL that it runs cannot get the worker's own rights back.
#pragma once

#include "pg/core/guard.hpp"
#include "wire/common/json.hpp"

namespace peersync::pg {

/// Makes a role the session's user, with no way back for the SQL that runs in the scope. Unlike with
/// ActingAs, the transaction can commit inside it, and must: deferred triggers and held cursors run only
/// then.
///
/// That SQL can leave settings and temporary objects behind, so the process must do nothing for others later.
class SessionOf : NonCopyable {
public:
    explicit SessionOf(Oid role);
    ~SessionOf();

private:
    Oid previous_role_ = GetSessionUserId();
};

/// Returns the settings that decide what a user's names and values mean, how rows are written, and how much
/// memory the work may take.
wire::Json session_settings();

/// Applies the settings for the rest of the session, provided that the transaction commits.
void adopt_settings(const wire::Json& settings);

} // namespace peersync::pg
