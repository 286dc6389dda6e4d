// The settings `row_filters` and `masks`, as people write them and as they are stored.
#pragma once

#include "pg/core/value.hpp"
#include "policy/masks.hpp"

namespace peersync::store {

/// Both take a JSON object, check all that needs no table, and return its stored form.
wire::Json checked_row_filters(const pg::Value& given);
wire::Json checked_masks(const pg::Value& given);

std::map<std::string, std::string> row_filters_in(const wire::Json& stored);
std::map<std::string, policy::Mask> masks_in(const wire::Json& stored);

/// Call it when the masks or the role of a connection may have changed.
void update_mask_privileges();

} // namespace peersync::store
