// This unit casts values between types without changing them. Each value is cast there and back, and is
// refused unless it comes back equal.
#pragma once

#include "pg/sql/expression.hpp"
#include "tables/values/value_image.hpp"

namespace peersync::tables {

class ExactCast {
public:
    /// Neither type may be a domain. Throws `type_mismatch` where no value could be trusted.
    ExactCast(const pg::ColumnType& from, const pg::ColumnType& to);

    /// Throws `inexact_value`, or what the cast itself raises.
    Datum operator()(Datum value);

private:
    bool equal(Datum left, Datum right);

    pg::ColumnType from_;
    pg::ColumnType to_;
    pg::Expression there_;
    pg::Expression back_;
    std::optional<FmgrInfo> equality_;
    ValueImage image_;
};

/// Returns an error like `value "0.123" would become "0.12"`.
Error inexact(std::string_view before, std::string_view after, const pg::ColumnType& type);

} // namespace peersync::tables
