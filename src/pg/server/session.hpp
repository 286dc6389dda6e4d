// A worker's session, made to stand in for a user's.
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

/// The settings that decide what a user's names and values mean, and how much memory their work may take.
wire::Json session_settings();

/// For the rest of the session, if the transaction commits.
void adopt_settings(const wire::Json& settings);

} // namespace peersync::pg
