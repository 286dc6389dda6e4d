#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

/// Adds what the targets lack of the sender's tables, and never drops or retypes anything. Call
/// SchemaEditor::finish() when the rows are in.
void create_missing(SchemaEditor& editor, const std::vector<ChosenTable>& tables);

} // namespace peersync::receive
