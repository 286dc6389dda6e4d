#include "send/routes/step_routes.hpp"

#include "send/download/job_download.hpp"
#include "wire/common/body.hpp"

namespace peersync::send {

void serve_hold(Exchange& exchange) {
    exchange.admit();
    const std::string snapshot =
        hold_for_job(exchange.gate, exchange.job(), wire::RowsRequest::from_json(exchange.body));
    exchange.responder.reply(
        {}, wire::with_checksum(wire::Json::object({{"success", true}, {"snapshot", snapshot}})));
}

void serve_cuts(Exchange& exchange) {
    exchange.admit(true);
    const wire::Cuts cuts = cuts_for_job(exchange.gate, exchange.job(), exchange.snapshot(),
                                         wire::CutsRequest::from_json(exchange.body));
    exchange.responder.reply({},
                             wire::with_checksum(wire::Json::object({{"success", true}, {"cuts", cuts}})));
}

void serve_release(Exchange& exchange) {
    exchange.gate.identify(exchange.credentials());
    release_job(exchange.gate, exchange.job(), exchange.body["completed"].flag());
    exchange.reply(wire::Json::object({{"success", true}}));
}

} // namespace peersync::send
