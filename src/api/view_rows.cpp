#include "api/view_rows.hpp"

namespace peersync::api {

void return_connection(pg::Call& call, const store::Connection& connection) {
    return_view_rows(call, "sync_connections", "id = $1", connection.id);
}

std::int64_t amount_argument(const pg::Call& call, std::string_view name) {
    const auto amount = call.get<std::int64_t>(name);
    // Totals of many such amounts must still fit a bigint.
    constexpr std::int64_t max_amount = 1'000'000'000'000'000;
    if (amount < 0 || amount > max_amount) {
        throw Error{Reason::invalid_argument, "{} cannot be {}", name, amount}.with_hint("Use 0 to {}.",
                                                                                         max_amount);
    }
    return amount;
}

std::string page_clauses(const pg::Call& call) {
    const auto amount_or = [&](std::string_view name, std::string_view otherwise) {
        return call.value(name).is_null ? std::string{otherwise}
                                        : std::to_string(amount_argument(call, name));
    };
    return fmt::format(" LIMIT {} OFFSET {}", amount_or("row_limit", "ALL"), amount_or("row_offset", "0"));
}

} // namespace peersync::api
