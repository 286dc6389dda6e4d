// A schema travels as a flat list of objects, which peersync.schema_objects() makes. Reading a peer's list
// checks only its form: every name and every piece of SQL in it is still the peer's word.
#pragma once

#include "base/keyword.hpp"
#include "policy/table_name.hpp"
#include "wire/common/json.hpp"

#include <map>

namespace peersync::wire {

/// In the order in which objects are created, where none needs another.
// clang-format off
enum class ObjectKind {
    schema, extension, collation, enumeration, label, domain, composite, range, sequence, function, other, table,
    column, view, constraint, index, statistics, trigger, rule, policy,
};

constexpr auto keywords(ObjectKind /*unused*/) {
    return std::array{
        "schema", "extension", "collation", "enum", "label", "domain", "composite", "range", "sequence", "function",
        "other", "table", "column", "view", "constraint", "index", "statistics", "trigger", "rule", "policy"};
}
// clang-format on

/// Whether objects of this kind are copied only with `copy_code`.
bool is_code(ObjectKind kind);

struct SchemaObject {
    [[nodiscard]] bool has(std::string_view property) const { return properties.contains(property); }
    /// Returns an empty string for a property that the object lacks.
    [[nodiscard]] const std::string& operator[](std::string_view property) const;
    [[nodiscard]] policy::TableName full_name() const { return {schema, name}; }
    /// Returns `needs` and `uses` together.
    [[nodiscard]] std::vector<std::string> requirements() const;

    /// It stays the same through renames, and means nothing on another site.
    std::string id;
    ObjectKind kind = ObjectKind::table;
    /// The id of the table, view or type of which this object is a part.
    std::string parent = {};
    std::string schema = {};
    std::string name = {};
    std::map<std::string, std::string, std::less<>> properties = {};
    /// The ids of the objects that must exist before this one does.
    std::vector<std::string> needs = {};
    /// The ids of the objects that a column's default calls or reads.
    std::vector<std::string> uses = {};
};

struct SchemaDescription {
    static SchemaDescription from_json(const Json& json);
    [[nodiscard]] Json to_json() const;

    /// Ids can be compared only within one epoch. A restore or a major upgrade of the sender starts another.
    std::string epoch;
    /// It differs whenever the objects may. If it is the one that the request named, no objects are sent.
    std::string stamp = {};
    /// Parts come after the objects that they are parts of, and columns and labels are in their order.
    std::vector<SchemaObject> objects;
};

/// No request asks whether more objects than this have been dropped.
constexpr std::size_t max_ids_per_request = 10'000;

/// Reads the ids of such a request. Throws `request_too_large`.
std::vector<std::string> ids_in(const Json& request);

} // namespace peersync::wire
