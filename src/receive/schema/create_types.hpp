#pragma once

#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

/// Creates those of a definition's enums, domains and composite types that are missing.
void create_types(SchemaEditor& editor, const wire::Json& types);

/// ` COLLATE name` if this server has that collation, else nothing, and `what` is said to lack it.
std::string collation_if_known(SchemaEditor& editor, const std::string& what, const wire::Json& collation);

} // namespace peersync::receive
