#include "wire/common/body.hpp"

#include "base/error.hpp"
#include "wire/common/json_limits.hpp"

#include <xxhash.h>

#include <algorithm>

namespace peersync::wire {
namespace {

constexpr std::string_view checksum_label = R"(,"checksum":")";
constexpr std::size_t ending_bytes = checksum_label.size() + std::string_view{R"(0123456789abcdef"})"}.size();

std::string ending_for(std::string_view start) {
    return fmt::format(R"({}{:016x}"}})", checksum_label, XXH64(start.data(), start.size(), 0));
}

} // namespace

std::string with_checksum(const Json& body) {
    std::string text = body.dump();
    text.pop_back();
    return text + ending_for(text);
}

Json parse_request(std::string_view body) {
    check_json_limits(body, max_request_values);
    return parse_answer(body);
}

Json parse_answer(std::string_view body) {
    const std::string_view start = body.substr(0, body.size() - std::min(body.size(), ending_bytes));
    const std::string_view ending = body.substr(start.size());
    if (ending.starts_with(checksum_label) && ending != ending_for(start)) {
        throw Error{Reason::protocol_violation, "a message was changed on its way: it fails its checksum"}
            .with_hint("Pull again. If it happens again, look for a proxy that alters what passes.");
    }
    return Json::parse(body);
}

} // namespace peersync::wire
