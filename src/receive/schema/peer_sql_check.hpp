// SQL text from a peer. Nothing of it is used before it has been parsed here, and found to be what it claims.
// Use these with the search path pinned, as the statement will be that gets their results.
#pragma once

#include "pg/sql/row_store.hpp"

#include <map>
#include <set>

namespace peersync::receive {

struct PeerSqlScope {
    /// What a name in the expression may mean.
    std::map<std::string, Oid> columns = {};
    /// The sequences that it may draw from and the domains that it may cast to.
    const std::set<Oid>* own_objects = nullptr;
};

/// The expression in parentheses. Throws unless it can run only harmless built-in functions, also when it is
/// assigned to `result_type`.
std::string checked_expression(const std::string& text, const PeerSqlScope& scope,
                               Oid result_type = InvalidOid);

/// ` PARTITION BY` and the text, which must be a partition key and no more, with expressions as above.
std::string checked_partitioning(const std::string& text, const PeerSqlScope& scope);

/// A partition's bound, written anew from its constants. Throws if it has anything else.
std::string checked_bound(const std::string& text);

/// Throws if there is no such type here.
pg::ColumnType checked_type(const std::string& text);

} // namespace peersync::receive
