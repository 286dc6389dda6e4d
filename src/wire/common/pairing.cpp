#include "wire/common/pairing.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

namespace peersync::wire {

void require_fields(const Json& body, std::initializer_list<std::string_view> names) {
    std::vector<std::string> missing;
    for (const std::string_view name : names) {
        const Json value = body.is_object() ? body[std::string{name}] : Json{};
        if (value.is_null() || (value.is_string() && trimmed(value.string()).empty())) {
            missing.emplace_back(name);
        }
    }
    if (!missing.empty()) {
        Error error = Error{Reason::missing_fields, "the request has no {}", joined(missing)}.with_hint(
            "Send a JSON object with these members.");
        error.missing_fields = missing;
        throw std::move(error);
    }
}

Registration Registration::from_json(const Json& json) {
    require_fields(json, {"sender_url", "connection_name", "auth_token"});
    const std::optional<std::string> pin = json["sender_pin"].optional_string();
    return {.sender_url = SiteUrl::parse(json["sender_url"].string() + (pin ? "#" + *pin : "")),
            .name = json["connection_name"].string(),
            .token = json["auth_token"].string(),
            .password = json["password"].optional_string(),
            .sender_key = json["sender_key"].optional_string(),
            .replaces = json["replaces"].flag()};
}

Json Registration::to_json() const {
    return Json::object({{"sender_url", sender_url.text()},
                         {"sender_pin", sender_url.pin},
                         {"connection_name", name},
                         {"auth_token", token},
                         {"password", password},
                         {"sender_key", sender_key},
                         {"replaces", replaces}});
}

} // namespace peersync::wire
