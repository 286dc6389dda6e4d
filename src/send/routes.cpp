#include "send/routes.hpp"

#include "send/phoenix/http_routes.hpp"
#include "send/phoenix/websocket_route.hpp"
#include "send/routes/pairing_routes.hpp"
#include "send/routes/step_routes.hpp"
#include "send/routes/stream_routes.hpp"
#include "store/site/site.hpp"
#include "wire/common/body.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/frame.hpp"
#include "wire/phoenix/messages.hpp"
#include "wire/stream/step_messages.hpp"
#include "wire/stream/stream_messages.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using wire::Json;

void serve_status(Exchange& exchange) {
    const store::Site site = in_own_tables_transaction(store::this_site);
    exchange.reply(
        Json::object({{"success", true},
                      {"enabled", site.enabled},
                      {"incoming_mode", keyword_of(site.incoming_mode)},
                      {"password_required", site.incoming_mode == store::IncomingMode::require_password},
                      {"stream_versions", std::vector{wire::stream_version}},
                      {"steps", true}}));
}

struct Route {
    std::string_view method;
    std::string_view path;
    void (*serve)(Exchange&);
};

constexpr std::array routes{
    Route{"GET", wire::status_route, serve_status},
    Route{"POST", wire::connection_status_route, serve_status_inquiry},
    Route{"POST", wire::register_route, serve_registration},
    Route{"POST", wire::verify_route, serve_verification},
    Route{"POST", wire::update_status_route, serve_status_update},
    Route{"POST", wire::delete_route, serve_deletion},
    Route{"POST", wire::redeem_route, serve_redemption},
    Route{"POST", wire::phoenix::list_route, serve_table_list},
    Route{"POST", wire::phoenix::schema_route, serve_table_schema},
    Route{"POST", wire::phoenix::records_route, serve_table_records},
    Route{"POST", wire::phoenix::pull_route, serve_pull_data},
    Route{"POST", wire::tables_route, serve_stream_tables},
    Route{"POST", wire::dropped_route, serve_dropped_objects},
    Route{"POST", wire::rows_route, serve_stream_rows},
    Route{"POST", wire::hold_route, serve_hold},
    Route{"POST", wire::cuts_route, serve_cuts},
    Route{"POST", wire::release_route, serve_release},
};

const Route& route_for(const net::Request& request) {
    const auto* route = std::ranges::find(routes, request.route, &Route::path);
    if (route == routes.end()) {
        throw Error{Reason::unknown_route, "there is no route \"{}\"", printable(request.route)};
    }
    if (route->method != request.method) {
        throw Error{Reason::wrong_method, "route \"{}\" takes {} requests", route->path, route->method};
    }
    return *route;
}

} // namespace

void serve(const net::Request& request, net::Responder& responder) {
    Exchange exchange{
        .responder = responder, .gate = Gate{request.client_address}, .user_agent = request.user_agent};
    try {
        if (request.route == wire::channel_route) {
            return serve_channel(request, exchange);
        }
        const Route& route = route_for(request);
        if (request.method == "POST") {
            exchange.body = wire::parse_request(request.body);
        }
        route.serve(exchange);
    } catch (...) {
        if (exchange.has_begun) {
            throw;
        }
        const Error error = exchange.account_for(current_error());
        responder.reply({.status = http_status_of(error.reason.value()), .retry_after = error.retry_after},
                        wire::failure_to_json(error).dump());
    }
}

} // namespace peersync::send
