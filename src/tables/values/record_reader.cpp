#include "tables/values/record_reader.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"
#include "tables/values/record_writer.hpp"
#include "wire/common/element_text.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>
}

namespace peersync::tables {
namespace {

bool is_json(Oid type) {
    return type == JSONOID || type == JSONBOID;
}

std::string json_text(const pg::JsonbNode& value) {
    if (value.is_object() && value.size() == 1) {
        if (const auto [key, text] = value.members().front(); key == verbatim_key && text.is_string()) {
            return text.text();
        }
    }
    return value.json();
}

std::string array_text(const pg::JsonbNode& array, Oid element_type) {
    pg::call(check_stack_depth);
    const bool elements_may_be_arrays = is_json(element_type) || scalar_of(element_type) != element_type;
    std::vector<std::string> parts;
    for (std::size_t i = 0; i < array.size(); ++i) {
        const pg::JsonbNode element = array.element(i);
        if (element.is_array() && !elements_may_be_arrays) {
            parts.push_back(array_text(element, element_type));
        } else {
            const std::optional<std::string> text = input_text(element, element_type);
            parts.push_back(text ? wire::quoted_element(*text) : "NULL");
        }
    }
    return fmt::format("{{{}}}", joined(parts, element_type == BOXOID ? ";" : ","));
}

std::string composite_text(const pg::JsonbNode& object, Oid type) {
    auto members = object.members();
    TupleDesc shape = pg::call(lookup_rowtype_tupdesc_copy, type, -1);
    std::vector<std::string> parts;
    for (int i = 0; i < shape->natts; ++i) {
        const auto* field = TupleDescAttr(shape, i);
        if (field->attisdropped) {
            continue;
        }
        const std::string name = pg::from_server(static_cast<const char*>(NameStr(field->attname)));
        auto member = std::ranges::find_if(members, [&](const auto& given) { return given.first == name; });
        if (member == members.end()) {
            member = std::ranges::find_if(
                members, [&](const auto& given) { return lowered(given.first) == lowered(name); });
        }
        parts.emplace_back();
        if (member != members.end()) {
            const std::optional<std::string> text = input_text(member->second, field->atttypid);
            parts.back() = text ? wire::quoted_element(*text) : "";
            members.erase(member);
        }
    }
    if (!members.empty()) {
        throw Error{Reason::invalid_record, "type {} has no field \"{}\"", pg::type_name(type),
                    printable(members.front().first)};
    }
    return '(' + joined(parts, ",") + ')';
}

} // namespace

std::optional<std::string> input_text(const pg::JsonbNode& value, Oid type) {
    if (value.is_null()) {
        return std::nullopt;
    }
    const Oid base = base_of({type}).type;
    if (is_json(base)) {
        return json_text(value);
    }
    // In some locales a point only groups digits.
    if (base == MONEYOID && !value.is_string()) {
        return with_local_decimal_point(value.text());
    }
    if (value.is_array() && scalar_of(base) != base) {
        return array_text(value, base_of({pg::call(get_element_type, base)}).type);
    }
    return value.is_object() && pg::call(type_is_rowtype, base) ? composite_text(value, base) : value.text();
}

} // namespace peersync::tables
