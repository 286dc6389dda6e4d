// These functions write and read the JSON bodies of requests and answers.
//
// The stream protocol's bodies say how rows are to be read, so one changed byte could put wrong values into a
// table. Where no TLS rules that out, a checksum does: it is the body's last member. A body without a
// checksum, as curl sends it, is taken as it is.
#pragma once

#include "wire/common/json.hpp"

namespace peersync::wire {

/// `body` is an object with at least one member.
std::string with_checksum(const Json& body);

// Both parsers throw `protocol_violation` and `request_too_large`.
Json parse_request(std::string_view body);
Json parse_answer(std::string_view body);

} // namespace peersync::wire
