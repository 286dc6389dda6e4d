// These functions check SQL text that comes from a peer. No such text is run before it has been parsed here
// and found to be what it claims. Call them under the same restricted search path as the statement that will
// contain their results.
#pragma once

#include "pg/sql/row_store.hpp"

#include <map>
#include <set>

namespace peersync::receive {

struct PeerSqlScope {
    /// The columns that the expression may name, with their types.
    std::map<std::string, Oid> columns = {};
    /// The sequences that the expression may draw from and the domains that it may cast to.
    const std::set<Oid>* own_objects = nullptr;
};

/// Returns the expression in parentheses. Throws unless it runs only harmless built-in functions, also when
/// it is assigned to `result_type`.
std::string checked_expression(const std::string& text, const PeerSqlScope& scope,
                               Oid result_type = InvalidOid);

/// Returns ` PARTITION BY` and the text. Throws unless the text is just a partition key whose expressions are
/// harmless.
std::string checked_partitioning(const std::string& text, const PeerSqlScope& scope);

/// Returns a partition's bound, written anew from its constants. Throws if the bound has anything but
/// constants.
std::string checked_bound(const std::string& text);

/// Throws if there is no such type here.
pg::ColumnType checked_type(const std::string& text);

} // namespace peersync::receive
