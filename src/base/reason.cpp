#include "base/reason.hpp"

#include <algorithm>
#include <array>

namespace peersync {
namespace {

struct Facts {
    std::string_view code;
    std::string_view sqlstate;
    int http_status;
};

#define PEERSYNC_FACTS(code, sqlstate, http_status) Facts{#code, sqlstate, http_status},
constexpr std::array facts{PEERSYNC_REASONS(PEERSYNC_FACTS)};
#undef PEERSYNC_FACTS

const Facts& facts_of(Reason reason) {
    return facts.at(static_cast<std::size_t>(reason));
}

} // namespace

std::string_view code_of(Reason reason) {
    return facts_of(reason).code;
}

std::string_view sqlstate_of(Reason reason) {
    return facts_of(reason).sqlstate;
}

int http_status_of(Reason reason) {
    return facts_of(reason).http_status;
}

std::optional<Reason> reason_with_code(std::string_view code) {
    const auto* found = std::ranges::find(facts, code, &Facts::code);
    if (found == facts.end()) {
        return std::nullopt;
    }
    return static_cast<Reason>(found - facts.begin());
}

} // namespace peersync
