#include "wire/stream/schema_objects.hpp"

#include <algorithm>
#include <set>

namespace peersync::wire {
namespace {

SchemaObject object_from_json(const Json& json) {
    const std::vector<Json> fields = json.elements();
    if (fields.size() < 8) {
        throw Error{Reason::protocol_violation, "an object of the schema has too few fields"};
    }
    // A later release may know more kinds, which can only be listed.
    const std::string kind = fields[1].string();
    const bool is_known = std::ranges::count(keywords(ObjectKind{}), kind) > 0;
    SchemaObject object{.id = fields[0].string(),
                        .kind = is_known ? parse_keyword<ObjectKind>(kind, "kind") : ObjectKind::other,
                        .parent = is_known ? fields[2].string() : "",
                        .schema = fields[3].string(),
                        .name = fields[4].string(),
                        .needs = fields[6].strings(),
                        .uses = fields[7].strings()};
    for (const auto& [key, value] : fields[5].members()) {
        object.properties.emplace(key, value.string());
    }
    return object;
}

} // namespace

bool is_code(ObjectKind kind) {
    using enum ObjectKind;
    return std::ranges::count(std::array{extension, function, other, view, trigger, rule, policy}, kind) > 0;
}

const std::string& SchemaObject::operator[](std::string_view property) const {
    static const std::string absent;
    const auto found = properties.find(property);
    return found == properties.end() ? absent : found->second;
}

std::vector<std::string> SchemaObject::requirements() const {
    std::vector<std::string> all = needs;
    all.insert(all.end(), uses.begin(), uses.end());
    return all;
}

SchemaDescription SchemaDescription::from_json(const Json& json) {
    SchemaDescription description{.epoch = json["epoch"].string(),
                                  .stamp = json["stamp"].optional_string().value_or(""),
                                  .objects = {}};
    std::set<std::string> ids;
    std::set<std::string> wholes{""};
    for (const Json& element : json["objects"].elements()) {
        const SchemaObject& object = description.objects.emplace_back(object_from_json(element));
        if (object.id.empty() || !ids.insert(object.id).second || !wholes.contains(object.parent)) {
            throw Error{Reason::protocol_violation, R"(object "{}" of the schema is out of place)",
                        printable(object.name, 80)};
        }
        if (object.parent.empty()) {
            wholes.insert(object.id);
        }
    }
    return description;
}

Json SchemaDescription::to_json() const {
    Json list = Json::array();
    for (const SchemaObject& object : objects) {
        Json properties = Json::object();
        for (const auto& [key, value] : object.properties) {
            properties.set(key, value);
        }
        list.push_back(std::vector<Json>{object.id, keyword_of(object.kind), object.parent, object.schema,
                                         object.name, properties, object.needs, object.uses});
    }
    return Json::object({{"epoch", epoch}, {"stamp", stamp}, {"objects", list}});
}

std::vector<std::string> ids_in(const Json& request) {
    std::vector<std::string> ids = request["ids"].strings();
    if (ids.size() > max_ids_per_request) {
        throw Error{Reason::request_too_large, "the request names more than {} objects", max_ids_per_request}
            .with_hint("Ask about fewer at a time.");
    }
    return ids;
}

} // namespace peersync::wire
