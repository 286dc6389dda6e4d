#include "tables/schema/object_choice.hpp"

#include "base/text.hpp"

namespace peersync::tables {
namespace {

using wire::ObjectKind;
using wire::SchemaObject;

class ObjectChooser {
public:
    ObjectChooser(const std::vector<SchemaObject>& objects, const ChoiceRules& rules) : rules_{rules} {
        for (const SchemaObject& object : objects) {
            by_id_.emplace(object.id, &object);
            parts_.emplace(object.parent, &object);
        }
    }

    void choose(const SchemaObject& start) {
        for (std::vector<const SchemaObject*> waiting{&start}; !waiting.empty();) {
            const SchemaObject& object = *waiting.back();
            waiting.pop_back();
            if (rules_.is_secret(object.id) || !chosen_.insert(object.id).second ||
                rules_.withheld.contains(object.id)) {
                continue;
            }
            std::vector<std::string> ids = object.requirements();
            ids.push_back(object.parent);
            for (const std::string& id : ids) {
                if (const auto needed = by_id_.find(id); needed != by_id_.end()) {
                    waiting.push_back(needed->second);
                }
            }
            for (auto [part, end] = parts_.equal_range(object.id); part != end; ++part) {
                waiting.push_back(part->second);
            }
            if (object.kind == ObjectKind::function && rules_.follows_calls) {
                add_called_by(object, waiting);
            }
        }
    }

    [[nodiscard]] bool has(const std::string& id) const { return chosen_.contains(id); }

    void drop_references_to_others(SchemaObject& object) const {
        const auto is_unsent = [&](const std::string& id) { return !has(id); };
        if (object.kind == ObjectKind::sequence && is_unsent(object["owner"])) {
            object.properties.erase("owner");
            object.properties.erase("identity");
        }
        object.properties.erase("tables");
        std::erase_if(object.needs, is_unsent);
        std::erase_if(object.uses, is_unsent);
    }

private:
    void add_called_by(const SchemaObject& function, std::vector<const SchemaObject*>& waiting) const {
        const std::string body = lowered(function["sql"]);
        for (auto [whole, end] = parts_.equal_range(""); whole != end; ++whole) {
            const SchemaObject& other = *whole->second;
            const bool is_callable =
                other.kind >= ObjectKind::enumeration && other.kind <= ObjectKind::function;
            if (is_callable && !other.has("owner") && mentions(body, lowered(other.name))) {
                waiting.push_back(&other);
            }
        }
    }

    const ChoiceRules& rules_;
    std::map<std::string, const SchemaObject*> by_id_;
    std::multimap<std::string, const SchemaObject*> parts_;
    std::set<std::string> chosen_;
};

} // namespace

std::vector<SchemaObject> choose_objects(std::vector<SchemaObject> objects, const ChoiceRules& rules) {
    ObjectChooser chooser{objects, rules};
    for (const SchemaObject& object : objects) {
        if (object.parent.empty() && (object.kind == ObjectKind::table || rules.is_wanted(object))) {
            chooser.choose(object);
        }
    }
    std::vector<SchemaObject> chosen;
    for (SchemaObject& object : objects) {
        if (chooser.has(object.id)) {
            rules.censor(object);
            chooser.drop_references_to_others(object);
            chosen.push_back(std::move(object));
        }
    }
    return chosen;
}

const std::string& home_of(const SchemaObject& object) {
    if (object.kind == ObjectKind::schema) {
        return object.name;
    }
    return object.kind == ObjectKind::extension ? object["schema"] : object.schema;
}

} // namespace peersync::tables
