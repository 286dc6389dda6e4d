// This unit converts the settings `row_filters`, `masks` and `extra_references` between what people write and
// what is stored. A stored value has passed every check that needs no table.
#pragma once

#include "pg/core/value.hpp"
#include "policy/extra_reference.hpp"
#include "policy/masks.hpp"

namespace peersync::store {

/// Each of these functions checks JSON as a user gave it, and returns the form to store.
wire::Json checked_row_filters(const pg::Value& given);
wire::Json checked_masks(const pg::Value& given);
wire::Json checked_references(const pg::Value& given);

std::map<std::string, std::string> row_filters_in(const wire::Json& stored);
std::map<std::string, policy::Mask> masks_in(const wire::Json& stored);
std::vector<policy::ExtraReference> references_in(const wire::Json& stored);

/// Grants or revokes what exports need to call the built-in masks. Call it when the masks or the role of a
/// connection may have changed.
void update_mask_privileges();

} // namespace peersync::store
