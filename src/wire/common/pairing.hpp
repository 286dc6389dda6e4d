// By these routes two sites come to have a connection, and keep it in step. PhoenixKit sites use them too, so
// their names and members must not change.
#pragma once

#include "wire/common/json.hpp"
#include "wire/common/url.hpp"

namespace peersync::wire {

constexpr std::string_view status_route = "api/status";
constexpr std::string_view register_route = "api/register-connection";
constexpr std::string_view delete_route = "api/delete-connection";
constexpr std::string_view verify_route = "api/verify-connection";
constexpr std::string_view update_status_route = "api/update-status";
constexpr std::string_view connection_status_route = "api/get-connection-status";
/// Only pg_peersync serves this route. PhoenixKit takes codes at its WebSocket only.
constexpr std::string_view redeem_route = "api/redeem-code";

/// Throws `missing_fields`, naming all those of `names` that are absent, null or empty.
void require_fields(const Json& body, std::initializer_list<std::string_view> names);

struct Registration {
    /// The URL includes the pin.
    SiteUrl sender_url;
    std::string name;
    std::string token;
    std::optional<std::string> password;
    /// See store/lifecycle/registrations.hpp.
    std::optional<std::string> sender_key;
    /// The sender has no other connection for this receiver, so what it registered before is stale.
    bool replaces = false;

    static Registration from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

} // namespace peersync::wire
