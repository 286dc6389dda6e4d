// This unit queries the extension's own tables with the rights of the extension's owner, who alone may touch
// them. It checks no access, so its callers must do that first.
#pragma once

#include "base/keyword.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/sql/query.hpp"

namespace peersync::store {

template <class... Args>
pg::Rows owner_query(std::string_view sql, const Args&... args) {
    const pg::AsExtensionOwner owner;
    return pg::query(sql, args...);
}

/// The query sees all that is committed, also from inside an export's snapshot.
template <class... Args>
pg::Rows owner_query_latest(std::string_view sql, const Args&... args) {
    const pg::AsExtensionOwner owner;
    return pg::query_latest(sql, args...);
}

template <class T, class... Args>
T owner_value(std::string_view sql, const Args&... args) {
    return owner_query(sql, args...).at(0).template get<T>();
}

template <Keyword Enum>
Enum keyword_in(const pg::Row& row, std::string_view column) {
    return parse_keyword<Enum>(row.get<std::string>(column), column);
}

/// Returns the quoted name of the schema that has the `sync_*` views and functions.
std::string public_schema();

/// Returns a stranger's text as one line that this database's encoding can hold.
std::string storable(std::string_view text, std::size_t max_bytes = 4000);

} // namespace peersync::store
