// This unit judges whether a column holds personal data or secrets, by its name and by a sample of its
// values. Nothing that it returns quotes a value.
#pragma once

#include "masks/masker.hpp"

namespace peersync::masks {

struct ColumnSample {
    std::string table;
    std::string column;
    /// For an array, the type and the values are those of its elements.
    ValueKind kind = ValueKind::text;
    std::vector<std::string> values = {};
};

struct Finding {
    /// What the column holds, such as `email`.
    std::string kind;
    std::string reason;
    /// Masks as the setting `masks` takes them, the most useful first.
    std::vector<wire::Json> masks;
};

std::optional<Finding> find_personal_data(const ColumnSample& sample);

} // namespace peersync::masks
