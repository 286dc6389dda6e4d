// These limits bound the memory, sockets and time that a peer can take. docs/network.md states each of them,
// and must change with them.
#pragma once

#include <chrono>
#include <cstddef>

namespace peersync::net {

constexpr std::size_t kibibyte = 1024;
constexpr std::size_t mebibyte = kibibyte * kibibyte;

constexpr std::size_t max_header_bytes = 16 * kibibyte;
constexpr std::size_t max_body_bytes = 16 * mebibyte;
/// The limit for all large requests together, from their first byte until they are answered.
constexpr std::size_t max_held_bytes = 64 * mebibyte;
/// A request up to this size is taken however much others hold.
constexpr std::size_t small_request_bytes = 32 * kibibyte;
constexpr std::size_t max_sockets = 1000;
constexpr std::size_t max_sockets_by_address = 250;

struct Timeouts {
    std::chrono::milliseconds connect{};
    /// How long a peer may give no sign of life.
    std::chrono::milliseconds stall{};
    /// How long a receiver that is alive may take nothing.
    std::chrono::milliseconds max_pause{};
};

} // namespace peersync::net
