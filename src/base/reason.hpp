// This file lists every reason for a refusal, with its SQLSTATE and the HTTP status that carries it to a
// peer. Users and peers match on the codes, so a released code keeps its name and its meaning.
#pragma once

#include <optional>
#include <string_view>

namespace peersync {

// Every reason for a refusal: its code, its SQLSTATE, and the HTTP status that carries it to a peer.
// clang-format off
#define PEERSYNC_REASONS(X)                          \
    /* The site */                                   \
    X(not_preloaded,            "55000", 503)        \
    X(sync_disabled,            "55000", 503)        \
    X(worker_unavailable,       "53000", 503)        \
    X(internal_error,           "XX000", 500)        \
    /* The call */                                   \
    X(invalid_argument,         "22023", 400)        \
    X(not_supported,            "0A000", 400)        \
    X(permission_denied,        "42501", 403)        \
    X(unknown_route,            "08P01", 404)        \
    X(wrong_method,             "08P01", 405)        \
    X(role_not_found,           "42704", 400)        \
    X(cancelled,                "57014", 409)        \
    X(lock_timeout,             "55P03", 503)        \
    X(out_of_locks,             "53200", 503)        \
    X(concurrent_change,        "40001", 409)        \
    /* Connections */                                \
    X(connection_not_found,     "42704", 404)        \
    X(connection_exists,        "42710", 409)        \
    X(wrong_direction,          "42809", 400)        \
    X(illegal_status_change,    "55000", 409)        \
    X(missing_fields,           "22023", 400)        \
    X(invalid_code,             "28000", 401)        \
    X(registration_denied,      "42501", 403)        \
    X(registration_password,    "28P01", 401)        \
    X(too_many_registrations,   "53400", 429)        \
    X(status_change_not_allowed, "55000", 409)       \
    X(invalid_token,            "28000", 401)        \
    X(connection_not_active,    "55000", 403)        \
    X(connection_expired,       "55000", 403)        \
    X(download_limit_reached,   "53400", 403)        \
    X(record_limit_reached,     "53400", 403)        \
    X(ip_not_allowed,           "28000", 403)        \
    X(outside_allowed_hours,    "55000", 403)        \
    X(invalid_password,         "28P01", 403)        \
    X(rate_limited,             "53400", 429)        \
    X(approval_required,        "55000", 403)        \
    X(approval_denied,          "42501", 403)        \
    X(too_many_pending,         "53400", 403)        \
    X(transfer_not_found,       "42704", 404)        \
    X(policy_changed,           "55000", 409)        \
    /* Jobs */                                       \
    X(job_not_found,            "42704", 404)        \
    X(job_not_committed,        "55000", 409)        \
    X(wait_timed_out,           "55000", 409)        \
    X(snapshot_lost,            "55000", 409)        \
    /* The network */                                \
    X(peer_unreachable,         "08001", 502)        \
    X(destination_refused,      "08001", 502)        \
    X(certificate_refused,      "08001", 502)        \
    X(tls_required,             "08004", 400)        \
    X(site_not_found,           "08004", 404)        \
    X(request_too_large,        "54000", 413)        \
    X(connection_lost,          "08006", 502)        \
    X(protocol_violation,       "08P01", 400)        \
    X(peer_failed,              "58000", 500)        \
    /* Tables */                                     \
    X(table_not_allowed,        "42501", 403)        \
    X(row_not_allowed,          "42501", 403)        \
    X(slice_too_large,          "54000", 400)        \
    X(table_not_found,          "42P01", 404)        \
    X(ambiguous_table,          "42P09", 400)        \
    X(missing_table,            "42P01", 404)        \
    X(missing_column,           "42703", 400)        \
    X(schema_changed,           "55000", 409)        \
    X(invalid_row_filter,       "22023", 409)        \
    X(invalid_mask,             "22023", 409)        \
    X(invalid_reference,        "22023", 409)        \
    X(unreviewed_columns,       "42501", 403)        \
    X(code_not_shared,          "42501", 403)        \
    X(schema_not_followed,      "55000", 409)        \
    X(invalid_filter,           "22023", 400)        \
    X(invalid_cursor,           "22023", 400)        \
    X(unsupported_key_type,     "22023", 400)        \
    X(filter_needs_single_key,  "22023", 400)        \
    X(incomplete_table,         "55000", 409)        \
    X(unsupported_target,       "42809", 400)        \
    /* Rows */                                       \
    X(type_mismatch,            "42804", 400)        \
    X(inexact_value,            "22000", 400)        \
    X(invalid_record,           "22023", 400)        \
    X(no_primary_key,           "42P10", 400)        \
    X(ambiguous_match,          "21000", 400)        \
    X(constraint_violation,     "23000", 400)        \
    X(reference_violation,      "23503", 400)        \
    X(too_many_deletes,         "54000", 400)        \
    X(scope_required,           "22023", 400)
// clang-format on

enum class Reason {
#define PEERSYNC_ENUMERATOR(code, sqlstate, http_status) code,
    PEERSYNC_REASONS(PEERSYNC_ENUMERATOR)
#undef PEERSYNC_ENUMERATOR
};

std::string_view code_of(Reason reason);
std::string_view sqlstate_of(Reason reason);
int http_status_of(Reason reason);
std::optional<Reason> reason_with_code(std::string_view code);

} // namespace peersync
