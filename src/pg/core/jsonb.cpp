#include "pg/core/jsonb.hpp"

#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"

namespace peersync::pg {

JsonbNode::JsonbNode(const Value& jsonb) {
    call([&] {
        Jsonb* whole = DatumGetJsonbP(jsonb.datum);
        if (!JsonbExtractScalar(&whole->root, &value_)) {
            JsonbToJsonbValue(whole, &value_);
        }
    });
}

JsonbNode JsonbNode::element(std::size_t index) const {
    return JsonbNode{
        *call(getIthJsonbValueFromContainer, value_.val.binary.data, static_cast<uint32>(index))};
}

std::vector<std::pair<std::string, JsonbNode>> JsonbNode::members() const {
    std::vector<std::pair<std::string, JsonbNode>> members;
    JsonbIterator* iterator = call(JsonbIteratorInit, value_.val.binary.data);
    JsonbValue key{};
    JsonbValue value{};
    while (const JsonbIteratorToken token = call(JsonbIteratorNext, &iterator, &key, true)) {
        if (token == WJB_KEY) {
            call(JsonbIteratorNext, &iterator, &value, true);
            members.emplace_back(JsonbNode{key}.text(), JsonbNode{value});
        }
    }
    return members;
}

std::string JsonbNode::json() const {
    JsonbValue value = value_;
    return from_server(call([&] {
        Jsonb* whole = JsonbValueToJsonb(&value);
        return JsonbToCString(nullptr, &whole->root, static_cast<int>(VARSIZE(whole)));
    }));
}

std::string JsonbNode::text() const {
    return is_string() ? from_server({value_.val.string.val, static_cast<std::size_t>(value_.val.string.len)})
                       : json();
}

} // namespace peersync::pg
