// An extra reference is one that an application keeps without a foreign key. It is known only by the names
// that an admin typed, so it has to be looked up at each use.
#pragma once

#include "base/error.hpp"
#include "policy/table_name.hpp"

namespace peersync::policy {

struct ExtraReference {
    /// A table and some of its columns, typed as `comment(subject_id)`.
    struct End {
        std::string text;
        TablePattern table;
        std::vector<NamePattern> columns;
    };

    /// Throws `invalid_reference`.
    static ExtraReference parse(std::string_view from, std::string_view to,
                                std::optional<std::string> condition);

    End from;
    /// Without columns, this end means the table's primary key.
    End to;
    /// SQL over a row of `from`, which says whether that row refers to `to`.
    std::optional<std::string> condition;
};

/// Returns an error that says "extra_references <problem>", with an example.
Error bad_reference(std::string_view problem);

} // namespace peersync::policy
