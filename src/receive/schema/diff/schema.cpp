#include "receive/schema/diff/schema.hpp"

#include "pg/catalog/names.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

std::string keyword_in_sql(const Object& object) {
    switch (object.kind) {
    case Kind::enumeration:
    case Kind::composite:
    case Kind::range: return "TYPE";
    case Kind::function:
    case Kind::view:
    case Kind::other: return object["keyword"];
    default: break;
    }
    std::string word = keyword_of(object.kind);
    std::ranges::transform(word, word.begin(), [](char c) { return static_cast<char>(c - 'a' + 'A'); });
    return word;
}

} // namespace

Schema::Schema(std::vector<Object> objects) : objects_{std::move(objects)} {
    for (std::size_t i = 0; i < objects_.size(); ++i) {
        positions_.emplace(objects_[i].id, i);
        parts_.emplace(objects_[i].parent, i);
        if (objects_[i].kind == Kind::sequence && objects_[i].has("identity")) {
            identity_sequences_.emplace(objects_[i]["owner"], objects_[i].id);
        }
    }
}

const Object* Schema::find(const std::string& id) const {
    const auto found = positions_.find(id);
    return found == positions_.end() ? nullptr : &objects_[found->second];
}

const Object& Schema::whole_of(const Object& object) const {
    return object.parent.empty() ? object : objects_[positions_.at(object.parent)];
}

std::vector<const Object*> Schema::parts_of(const Object& whole, Kind kind) const {
    std::vector<const Object*> parts;
    for (auto [part, end] = parts_.equal_range(whole.id); part != end; ++part) {
        if (objects_[part->second].kind == kind) {
            parts.push_back(&objects_[part->second]);
        }
    }
    return parts;
}

const Object* Schema::part_named(const Object& whole, Kind kind, const std::string& name) const {
    const std::vector<const Object*> parts = parts_of(whole, kind);
    const auto found = std::ranges::find(parts, name, &Object::name);
    return found == parts.end() ? nullptr : *found;
}

const Object* Schema::identity_sequence_of(const Object& column) const {
    const auto found = identity_sequences_.find(column.id);
    return found == identity_sequences_.end() ? nullptr : find(found->second);
}

std::vector<const Object*> Schema::parents_of(const Object& table) const {
    std::vector<const Object*> parents;
    for (const std::string& id : split(table["parents"], ' ')) {
        if (const Object* parent = find(id); parent != nullptr && parent->kind == Kind::table) {
            parents.push_back(parent);
        }
    }
    return parents;
}

int Schema::depth_of(const Object& table) const {
    constexpr int max_depth = 100;
    int depth = 0;
    for (auto above = parents_of(table); !above.empty(); above = parents_of(*above.front())) {
        if (++depth > max_depth) {
            throw Error{Reason::protocol_violation, "table \"{}\" is among its own parents",
                        printable(table.name)};
        }
    }
    return depth;
}

std::string Schema::name_of(const Object& object) const {
    switch (object.kind) {
    case Kind::schema:
    case Kind::extension: return pg::quoted(object.name);
    case Kind::other: return object.name;
    case Kind::function: return fmt::format("{}({})", pg::quoted(object.full_name()), object["arguments"]);
    case Kind::column: return name_of(whole_of(object)) + '.' + pg::quoted(object.name);
    default: return pg::quoted(object.full_name());
    }
}

std::string Schema::label_of(const Object& object) const {
    if (object.parent.empty() || object.kind == Kind::column) {
        return lowered(keyword_in_sql(object)) + ' ' + name_of(object);
    }
    const std::string kind = is_check(object)         ? "check"
                             : is_foreign_key(object) ? "foreign key"
                             : has_index(object)      ? "index"
                                                      : keyword_of(object.kind);
    const std::string name =
        object.kind == Kind::label ? pg::quoted_literal(object.name) : pg::quoted(object.name);
    return fmt::format("{}{} of {}", kind, object.name.empty() ? "" : ' ' + name, name_of(whole_of(object)));
}

std::string Schema::address_of(const Object& object) const {
    if (object.kind != Kind::constraint && object.kind < Kind::trigger) {
        return keyword_in_sql(object) + ' ' + name_of(object);
    }
    const Object& whole = whole_of(object);
    return fmt::format("{} {} ON {}{}", keyword_in_sql(object), pg::quoted(object.name),
                       whole.kind == Kind::domain ? "DOMAIN " : "", name_of(whole));
}

bool is_foreign_key(const Object& object) {
    return object.kind == Kind::constraint && object["sql"].starts_with("FOREIGN KEY");
}

bool is_check(const Object& object) {
    return object.kind == Kind::constraint && object["sql"].starts_with("CHECK");
}

bool has_index(const Object& object) {
    return object.kind == Kind::index || (object.kind == Kind::constraint && object.has("sql") &&
                                          !is_check(object) && !is_foreign_key(object));
}

} // namespace peersync::receive
