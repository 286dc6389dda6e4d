// This unit serves the SQL functions that return rows of a `sync_*` view. They read the view with the
// caller's rights, so a function never shows more than its view would.
#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/sql/function.hpp"
#include "store/site/connections.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::api {

/// `clauses` is what follows WHERE.
template <class... Args>
pg::Rows view_rows(std::string_view columns, std::string_view view, std::string_view clauses,
                   const Args&... args) {
    const pg::LocalSettings settings;
    settings.restrict_search_path();
    return pg::query(fmt::format("SELECT {} FROM {} WHERE {}", columns,
                                 store::public_schema() + "." + std::string{view}, clauses),
                     args...);
}

template <class... Args>
void return_view_rows(pg::Call& call, std::string_view view, std::string_view clauses, const Args&... args) {
    for (const pg::Row& row : view_rows("*", view, clauses, args...)) {
        call.add_row(row);
    }
}

void return_connection(pg::Call& call, const store::Connection& connection);

/// Returns a keyword argument in its stored spelling, or nothing if the argument is NULL.
template <Keyword Enum>
std::optional<std::string> keyword_argument(const pg::Call& call, std::string_view name) {
    const auto typed = call.get<std::optional<std::string>>(name);
    return typed ? std::optional{keyword_of(parse_keyword<Enum>(*typed, name))} : std::nullopt;
}

/// Throws if the argument is NULL, negative or too large to add up.
std::int64_t amount_argument(const pg::Call& call, std::string_view name);

/// Returns the `LIMIT` and `OFFSET` clauses for the arguments `row_limit` and `row_offset`.
std::string page_clauses(const pg::Call& call);

} // namespace peersync::api
