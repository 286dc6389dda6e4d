// This unit reads large objects a part at a time, with the current user's rights and snapshot.
#pragma once

#include "pg/sql/row_store.hpp"

#include <functional>

namespace peersync::tables {

/// Whether a column of this type can refer to a large object: it is `oid`, or a domain over it such as `lo`.
bool can_refer_to_large_object(const pg::ColumnType& type);

bool large_object_exists(Oid object);

void read_large_object(Oid object, const std::function<void(std::string)>& take_part);

/// Returns nothing if the current user may not read the object.
std::optional<std::string> digest_of_large_object(Oid object);

} // namespace peersync::tables
