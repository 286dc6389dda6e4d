// What every fuzz target has in common. A parser may refuse its input with an Error; any other exception, a
// sanitizer's report or a broken promise is a finding.
#pragma once

#include "base/error.hpp"

#include <cstdint>
#include <cstdlib>

namespace peersync::fuzz {

/// Each target defines it.
void try_input(std::string_view input);

template <class Step>
void allowing_refusal(Step step) {
    try {
        step();
    } catch (const Error&) {
        return;
    }
}

inline void promise(bool holds) {
    if (!holds) {
        std::abort();
    }
}

/// Removes the text up to the first separator from `rest`, and returns it.
inline std::string_view take_until(std::string_view& rest, char separator) {
    const std::string_view taken = rest.substr(0, rest.find(separator));
    rest.remove_prefix(std::min(taken.size() + 1, rest.size()));
    return taken;
}

} // namespace peersync::fuzz

// NOLINTNEXTLINE(misc-definitions-in-headers): libFuzzer's entry point
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
    peersync::fuzz::try_input({reinterpret_cast<const char*>(bytes), size});
    return 0;
}
