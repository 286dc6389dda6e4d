// A Schema is one site's objects, indexed. It also spells each object as messages and statements name it.
#pragma once

#include "wire/stream/schema_objects.hpp"

namespace peersync::receive {

using Object = wire::SchemaObject;
using Kind = wire::ObjectKind;

class Schema {
public:
    Schema() = default;
    explicit Schema(std::vector<Object> objects);

    [[nodiscard]] const std::vector<Object>& objects() const { return objects_; }
    /// Returns null if there is no such object.
    [[nodiscard]] const Object* find(const std::string& id) const;
    /// Returns the table, view or type of which the object is a part, or else the object itself.
    [[nodiscard]] const Object& whole_of(const Object& object) const;
    [[nodiscard]] std::vector<const Object*> parts_of(const Object& whole, Kind kind) const;
    [[nodiscard]] const Object* part_named(const Object& whole, Kind kind, const std::string& name) const;
    [[nodiscard]] const Object* identity_sequence_of(const Object& column) const;
    /// Returns the tables of which a table is a partition or a child.
    [[nodiscard]] std::vector<const Object*> parents_of(const Object& table) const;
    /// Returns how many levels of parents are above a table. Throws if they never end.
    [[nodiscard]] int depth_of(const Object& table) const;

    /// Returns the object's name with its schema, and for a column with its table.
    [[nodiscard]] std::string name_of(const Object& object) const;
    /// Like `column public.orders.total` or `index by_day of public.orders`.
    [[nodiscard]] std::string label_of(const Object& object) const;
    /// Like `TRIGGER audit ON public.orders`, as COMMENT ON and DROP take it.
    [[nodiscard]] std::string address_of(const Object& object) const;

private:
    std::vector<Object> objects_;
    std::map<std::string, std::size_t> positions_;
    std::multimap<std::string, std::size_t> parts_;
    std::map<std::string, std::string> identity_sequences_;
};

bool is_foreign_key(const Object& object);
bool is_check(const Object& object);
/// Whether the object is an index, or a constraint that has one.
bool has_index(const Object& object);

} // namespace peersync::receive
