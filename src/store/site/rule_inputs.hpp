// Row filters and SQL masks read tables and columns by name, so a migration can change what their SQL means
// without making it fail. This unit notes such changes, and a rule that has met one is not used again until
// the change is undone, the rule's SQL is changed, or its entry is taken out.
#pragma once

#include "store/site/rule_bindings.hpp"

namespace peersync::store {

/// An entry of `row_filters`, or one of `masks` that has SQL.
struct SqlRule {
    BindingKind setting;
    std::string entry;
    std::string sql;
};

/// Notes what the SQL that a connection has just been given reads, and forgets the SQL that it had before.
void note_rule_inputs(const Connection& connection);

/// Notes which of the tables and columns that the connection's SQL reads are about to get another name.
void note_rule_inputs_across(const Connection& connection, const SchemaChange& change);

/// Throws if a name in the rule's SQL has come to mean something else. Lock what the rule reads first.
void require_same_inputs(std::int64_t connection_id, const SqlRule& rule);

} // namespace peersync::store
