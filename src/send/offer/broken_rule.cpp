#include "send/offer/broken_rule.hpp"

#include "pg/core/report.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

/// A deadlock, a lack of resources, a lock timeout, a cancel or a shutdown: nothing that a value is in.
bool is_circumstance(const Error& error) {
    return std::ranges::any_of(std::array{"40", "53", "55P03", "57"},
                               [&](const char* prefix) { return error.sqlstate.starts_with(prefix); });
}

bool names_a_rule(const Error& error) {
    return error.reason == Reason::invalid_row_filter || error.reason == Reason::invalid_mask ||
           error.reason == Reason::invalid_reference;
}

} // namespace

Error broken_rule(Reason reason, const std::string& message, const Error& cause) {
    if (is_circumstance(cause)) {
        return cause;
    }
    return Error{reason, "{}", message}
        .with_detail("Cause: {}.", cause.message)
        .with_hint("{}", cause.hint.empty() ? "Mend it with sync_update_connection()." : cause.hint);
}

Error without_hidden_values(Error error, const store::Connection& connection) {
    const bool is_of_rule = names_a_rule(error);
    const bool has_rules =
        !connection.row_filters.empty() || !connection.masks.empty() || !connection.extra_references.empty();
    if (!has_rules || is_circumstance(error) || (error.reason && !is_of_rule)) {
        return error;
    }
    pg::report(
        pg::Level::log,
        fmt::format("export for connection \"{}\" failed: {}", connection.name, printable(error.message)),
        printable(error.detail));
    Error bare = is_of_rule
                     ? Error{*error.reason, "{}", error.message}
                     : Error{Reason::peer_failed, "could not read the rows (SQLSTATE {})", error.sqlstate};
    return std::move(bare).with_hint(
        "The sender's admin finds the cause in its log, or with sync_preview().");
}

bool is_of_broken_rule(const Error& error) {
    return names_a_rule(error) || error.reason == Reason::peer_failed;
}

} // namespace peersync::send
