// An Error as the body of a refusal, or as the last frame of a stream.
#pragma once

#include "base/error.hpp"
#include "wire/common/json.hpp"

namespace peersync::wire {

Json failure_to_json(const Error& error);

/// The peer's texts come back printable and bounded. An unknown code becomes `fallback`.
Error failure_from_json(const Json& failure, Reason fallback = Reason::peer_failed);

} // namespace peersync::wire
