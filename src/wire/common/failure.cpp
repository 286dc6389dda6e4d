#include "wire/common/failure.hpp"

#include "base/text.hpp"

namespace peersync::wire {
namespace {

constexpr std::size_t max_text_bytes = 2000;

std::string text_of(const Json& value) {
    return value.is_string() ? printable(value.string(), max_text_bytes) : "";
}

} // namespace

Json failure_to_json(const Error& error) {
    Json failure = Json::object({{"success", false},
                                 {"error", printable(error.message, max_text_bytes)},
                                 {"error_code", code_of(error.reason.value_or(Reason::peer_failed))}});
    if (!error.detail.empty()) {
        failure.set("detail", printable(error.detail, max_text_bytes));
    }
    if (!error.hint.empty()) {
        failure.set("hint", printable(error.hint, max_text_bytes));
    }
    if (!error.missing_fields.empty()) {
        failure.set("fields", error.missing_fields);
    }
    return failure;
}

Error failure_from_json(const Json& failure, Reason fallback) {
    Reason reason = reason_with_code(text_of(failure["error_code"])).value_or(fallback);
    // What stopped the peer must not pass for a cancel of our own statement.
    if (reason == Reason::cancelled || reason == Reason::internal_error) {
        reason = Reason::peer_failed;
    }
    const std::string message = text_of(failure["error"]);
    Error error{reason, "{}", message.empty() ? "no cause was given" : message};
    error.detail = text_of(failure["detail"]);
    error.hint = text_of(failure["hint"]);
    return error;
}

} // namespace peersync::wire
