// The values that masks read, and the paths into JSON. The input's first line is a path, and the rest a
// value.
#include "masks/personal_data.hpp"
#include "target.hpp"
#include "wire/common/json.hpp"

namespace peersync::fuzz {
namespace {

using wire::Json;

masks::Masker masker_for(const Json& stored) {
    return {masks::mask_from_json(stored), "sixteen key bytes"};
}

/// Every mask takes any text, fits the column, and gives the same value again.
void mask_text(const std::string& value) {
    static const std::vector<Json> stored = Json::parse(R"([
        "hash", "email", "name", "phone", "first_name", "last_name", "full_name", "street", "city", "company",
        "text", "card", "ip", {"shift": "90 days"}, {"shift": "1 seconds"}, {"noise": 0.5}, {"partial": [1, 2]}
    ])")
                                                .elements();
    constexpr masks::ValueType type{.max_length = 60};
    for (const Json& mask : stored) {
        const masks::Masker masker = masker_for(mask);
        const std::string masked = masker(value, type);
        promise(character_count(masked) <= type.max_length && masked == masker(value, type));
    }
    static_cast<void>(
        masker_for(Json::parse(R"({"noise": 1})"))(value, {.kind = masks::ValueKind::floating}));
    static_cast<void>(masker_for("ip")(value, {.kind = masks::ValueKind::cidr}));
}

/// A masked document is a document.
void mask_document(const std::string& path, const std::string& document) {
    // PostgreSQL has checked a value of type json.
    Json::parse(document);
    for (const Json& inner : {Json{"hash"}, Json{"omit"}, Json::parse(R"({"noise": 1})")}) {
        const Json paths = Json::object({{"$.**.a[*]", "email"}}).set(path, inner);
        const std::string masked =
            masker_for(Json::object({{"json", paths}}))(document, {.kind = masks::ValueKind::json});
        const wire::JsonText result{masked};
        promise(result.is_null() || result.is_object() == wire::JsonText{document}.is_object());
    }
}

/// The path that a suggestion gives for a key leads to that key.
void spell_path(const std::string& key) {
    const masks::JsonPath path = masks::JsonPath::parse('$' + masks::step_to(key));
    promise(path.steps.size() == 1 && path.steps.front().name == key);
}

} // namespace

void try_input(std::string_view input) {
    allowing_refusal([&] { masks::JsonPath::parse(input); });
    // The server passes on only valid text.
    const std::string path = printable(take_until(input, '\n'));
    const std::string value = printable(input, 2000);
    spell_path(path);
    mask_text(value);
    allowing_refusal([&] { mask_document(path, value); });
    for (const auto kind : {masks::ValueKind::text, masks::ValueKind::json}) {
        allowing_refusal([&] { masks::find_personal_data({"users", path, kind, {value}}); });
    }
}

} // namespace peersync::fuzz
