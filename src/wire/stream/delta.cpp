#include "wire/stream/delta.hpp"

#include "base/error.hpp"
#include "wire/common/base64.hpp"

namespace peersync::wire {
namespace {

constexpr std::string_view all_rows_follow = "A";
constexpr std::string_view difference_follows = "D";

} // namespace

std::string checked_answer_route(std::string route) {
    if (!route.starts_with(answer_route_prefix) ||
        route.find_first_not_of("0123456789abcdef-", answer_route_prefix.size()) != std::string::npos) {
        throw Error{Reason::protocol_violation,
                    "the sender asks for an answer at a route that is not for answers"};
    }
    return route;
}

SummaryMessage SummaryMessage::from_json(const Json& json) {
    return {.summary = Summary::from_json(json),
            .answer_route = checked_answer_route(json["answer_route"].string())};
}

Json SummaryMessage::to_json() const {
    return summary.to_json().set("answer_route", answer_route);
}

SketchMessage SketchMessage::from_json(const Json& json) {
    SketchMessage message{.is_same = json["same"].flag()};
    if (const std::optional<std::string> sketch = json["sketch"].optional_string()) {
        message.sketch = Sketch::from_bytes(from_base64(*sketch).value_or(""));
    }
    return message;
}

Json SketchMessage::to_json() const {
    return Json::object(
        {{"same", is_same}, {"sketch", sketch ? Json{to_base64(sketch->to_bytes())} : Json{}}});
}

std::string verdict_to_bytes(const Verdict& verdict) {
    return verdict ? std::string{difference_follows} + digests_to_bytes(*verdict)
                   : std::string{all_rows_follow};
}

Verdict verdict_from_bytes(std::string_view bytes) {
    if (bytes.starts_with(difference_follows)) {
        return digests_from_bytes(bytes.substr(difference_follows.size()));
    }
    if (bytes != all_rows_follow) {
        throw Error{Reason::protocol_violation, "the stream is damaged: a comparison has no verdict"};
    }
    return std::nullopt;
}

} // namespace peersync::wire
