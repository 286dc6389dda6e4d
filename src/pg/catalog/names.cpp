#include "pg/catalog/names.hpp"

#include "base/text.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"
#include "pg/server/local_settings.hpp"

#include <algorithm>

extern "C" {
#include <access/transam.h>
#include <catalog/namespace.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/ruleutils.h>
}

namespace peersync::pg {

std::string quoted(std::string_view identifier) {
    // Quoting looks at ASCII characters only, so it needs no conversion.
    const std::string terminated{identifier};
    return call(quote_identifier, terminated.c_str());
}

std::string quoted(const policy::TableName& table) {
    return quoted(table.schema) + '.' + quoted(table.name);
}

std::string quoted_list(const std::vector<std::string>& identifiers) {
    std::vector<std::string> parts(identifiers.size());
    std::ranges::transform(identifiers, parts.begin(), [](const std::string& name) { return quoted(name); });
    return joined(parts);
}

std::string quoted_literal(std::string_view text) {
    const std::string terminated{text};
    return call(quote_literal_cstr, terminated.c_str());
}

std::string collate_sql(Oid collation) {
    if (collation == InvalidOid) {
        return {};
    }
    const LocalSettings settings;
    settings.restrict_search_path();
    return " COLLATE " + from_server(call(generate_collation_name, collation));
}

bool is_deterministic(Oid collation) {
    return collation == InvalidOid || call(get_collation_isdeterministic, collation);
}

policy::TableName table_name(Oid table) {
    const char* name = call(get_rel_name, table);
    const char* schema = name == nullptr ? nullptr : call(get_namespace_name, call(get_rel_namespace, table));
    if (schema == nullptr) {
        throw Error{Reason::schema_changed, "a table was dropped while it was in use"}.with_hint(
            "Try again.");
    }
    return {.schema = from_server(schema), .name = from_server(name)};
}

Oid table_with_name(const policy::TableName& name) {
    const Oid schema = call(get_namespace_oid, to_server(name.schema), true);
    return schema == InvalidOid ? InvalidOid : call(get_relname_relid, to_server(name.name), schema);
}

std::string type_name(Oid type, int32 modifier) {
    const bits16 qualify = type < FirstGenbkiObjectId ? 0 : FORMAT_TYPE_FORCE_QUALIFY;
    return from_server(
        call(format_type_extended, type, modifier, static_cast<bits16>(FORMAT_TYPE_TYPEMOD_GIVEN | qualify)));
}

} // namespace peersync::pg
