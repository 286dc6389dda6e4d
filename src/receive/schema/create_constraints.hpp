// Checks, keys, indexes and foreign keys for one table or partition, from its part of a definition.
#pragma once

#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

void create_checks(SchemaEditor& editor, const policy::TableName& table, const wire::Json& checks);

/// Only those that the table has no equal of, under whatever name.
void create_indexes(SchemaEditor& editor, const policy::TableName& table, const wire::Json& indexes);

/// The same. `parent_here` says which table here stands for one of the sender's.
void create_references(SchemaEditor& editor, const policy::TableName& table, const wire::Json& references,
                       const std::function<policy::TableName(const policy::TableName&)>& parent_here);

} // namespace peersync::receive
