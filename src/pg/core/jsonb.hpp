// JsonbNode reads a jsonb value in place, so a node is valid only as long as that value. Unlike wire::Json it
// keeps every digit of a number.
#pragma once

#include "pg/core/value.hpp"

extern "C" {
#include <utils/jsonb.h>
}

namespace peersync::pg {

class JsonbNode {
public:
    explicit JsonbNode(const Value& jsonb);

    [[nodiscard]] bool is_null() const { return value_.type == jbvNull; }
    [[nodiscard]] bool is_string() const { return value_.type == jbvString; }
    [[nodiscard]] bool is_array() const {
        return value_.type == jbvBinary && JsonContainerIsArray(value_.val.binary.data);
    }
    [[nodiscard]] bool is_object() const {
        return value_.type == jbvBinary && JsonContainerIsObject(value_.val.binary.data);
    }

    /// The number of elements or members. The node must be an array or an object.
    [[nodiscard]] std::size_t size() const { return JsonContainerSize(value_.val.binary.data); }
    [[nodiscard]] JsonbNode element(std::size_t index) const;
    [[nodiscard]] std::vector<std::pair<std::string, JsonbNode>> members() const;

    [[nodiscard]] std::string json() const;
    /// Returns a string without its quotes, and any other value as JSON.
    [[nodiscard]] std::string text() const;

private:
    explicit JsonbNode(const JsonbValue& value) : value_{value} {}

    JsonbValue value_{};
};

} // namespace peersync::pg
