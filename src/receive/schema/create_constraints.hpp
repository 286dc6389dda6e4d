// These functions create the checks, indexes and foreign keys of one table or partition from the sender's
// definition. None of them fails the pull: what cannot be created is left out, and named in a notice.
#pragma once

#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

void create_checks(SchemaEditor& editor, const policy::TableName& table, const wire::Json& checks);

/// Creates the indexes and keys to which the table has no equivalent, under whatever name.
void create_indexes(SchemaEditor& editor, const policy::TableName& table, const wire::Json& indexes);

/// Creates the foreign keys to which the table has no equivalent. `parent_here` gives the local table that
/// stands for a table of the sender's.
void create_references(SchemaEditor& editor, const policy::TableName& table, const wire::Json& references,
                       const std::function<policy::TableName(const policy::TableName&)>& parent_here);

} // namespace peersync::receive
