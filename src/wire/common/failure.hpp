// These functions carry an Error to a peer, as the body of a refusal or as the last frame of a stream. A
// peer's texts are made printable and cut short before anyone sees them.
#pragma once

#include "base/error.hpp"
#include "wire/common/json.hpp"

namespace peersync::wire {

Json failure_to_json(const Error& error);

/// An unknown code becomes `fallback`.
Error failure_from_json(const Json& failure, Reason fallback = Reason::peer_failed);

} // namespace peersync::wire
