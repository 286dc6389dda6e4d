// create_missing() adds the tables, columns, partitions and constraints that the receiver lacks. It never
// drops anything or changes a type.
#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/schema_editor.hpp"

namespace peersync::receive {

/// Call SchemaEditor::finish() once the rows are written, to take the steps that had to wait for them.
void create_missing(SchemaEditor& editor, const std::vector<ChosenTable>& tables);

} // namespace peersync::receive
