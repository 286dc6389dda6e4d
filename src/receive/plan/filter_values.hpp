// This unit computes the values that a filter compares columns with. They are computed here, in the caller's
// session, so that the sender gets values and never SQL.
#pragma once

#include "pg/core/value.hpp"
#include "wire/common/condition.hpp"
#include "wire/common/table_description.hpp"

struct Node;

namespace peersync::receive {

/// Computes what a filter compares one column with, from parse trees of `sql`. The results are text that
/// reads the same in any session, so the caller's time zone and date style have been applied.
class FilterValues {
public:
    FilterValues(const wire::ColumnDescription& column, const char* sql);

    [[nodiscard]] wire::Literal value_of(Node* expression) const;
    [[nodiscard]] std::vector<wire::Literal> elements_of(Node* array) const;
    [[nodiscard]] std::vector<wire::Literal> rows_of(Node* query) const;

private:
    [[nodiscard]] wire::Literal literal_of(pg::Value value) const;
    [[nodiscard]] wire::Literal money_literal_of(pg::Value value) const;

    /// What a point in time is read as; InvalidOid if the column holds none.
    Oid time_type_ = InvalidOid;
    const wire::ColumnDescription& column_;
    const char* sql_;
};

} // namespace peersync::receive
