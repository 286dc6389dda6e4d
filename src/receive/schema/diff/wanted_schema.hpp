// The wanted schema is the sender's, under the names that its objects are to have here. Its only tables are
// those that the pull asked for and their partitions, and nothing in it is in a schema of the system or of
// this extension.
#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/diff/schema.hpp"

namespace peersync::receive {

struct WantedSchema : Schema {
    /// The sender is an older one, whose description has neither identities nor every property.
    [[nodiscard]] bool is_partial() const { return epoch.empty(); }

    std::string epoch;
    /// What the sender calls each object, by its id.
    std::map<std::string, policy::TableName> source_names;
    /// For each table and partition, the table of the pull that it is or is a part of.
    std::map<std::string, const ChosenTable*> chosen;
};

/// Without a description, the tables' own definitions are read. The result points into `tables`.
WantedSchema wanted_schema(std::optional<wire::SchemaDescription> description,
                           const std::vector<ChosenTable>& tables);

} // namespace peersync::receive
