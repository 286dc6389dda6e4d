// This unit tells what two databases can assume about a type. A type counts as portable only if its binary
// form is the same in every database and version.
#pragma once

#include "pg/sql/row_store.hpp"

namespace peersync::tables {

/// Returns the type below all domains, with the modifier that applies to it.
pg::ColumnType base_of(const pg::ColumnType& type);

/// Returns the type itself, or its element if it is an array, below all domains.
Oid scalar_of(Oid type);

/// Returns the name under which a portable type travels, or nothing for any other type.
std::optional<std::string> portable_name(Oid type);
/// Returns InvalidOid unless this server has a portable type of that name.
Oid portable_type_named(const std::string& name);

bool is_integer(Oid type);
/// Whether a value that fits both types is stored, digested and compared alike in them.
bool are_interchangeable(Oid one, Oid other);

/// Returns the field names of all composite types within a type, like `(street,zip(code,plus))`.
std::string field_names(Oid type);

/// Returns the function that prints every detail of a value.
FmgrInfo exact_output_of(Oid type);

} // namespace peersync::tables
