// What two databases can assume about a type.
#pragma once

#include "pg/sql/row_store.hpp"

namespace peersync::tables {

/// The type below all domains, with the modifier that applies to it.
pg::ColumnType base_of(const pg::ColumnType& type);

/// The type itself, or its element if it is an array, below all domains.
Oid scalar_of(Oid type);

/// The name of a built-in type whose binary form means the same in every database and version.
std::optional<std::string> portable_name(Oid type);
/// InvalidOid unless this server has such a type.
Oid portable_type_named(const std::string& name);

bool is_integer(Oid type);
/// Whether a value that fits both types is stored, digested and compared alike in them.
bool are_interchangeable(Oid one, Oid other);

/// The field names of all composite types within a type, like `(street,zip(code,plus))`.
std::string field_names(Oid type);

/// The function that prints every detail of a value.
FmgrInfo exact_output_of(Oid type);

} // namespace peersync::tables
