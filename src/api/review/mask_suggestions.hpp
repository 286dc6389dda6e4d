// This unit suggests masks for the columns that a connection serves bare. It has tried every mask that it
// suggests, and gives the columns that a foreign key joins the same one, so its output can be set as it is.
#pragma once

#include "masks/personal_data.hpp"
#include "send/offer/offer.hpp"

namespace peersync::api {

/// A table, and the name of one of its columns.
using ColumnKey = std::pair<Oid, std::string>;

struct Suggestion {
    std::string kind;
    wire::Json mask;
    std::string reason;
};

/// What a suggestion may go by. Values are read with the rights of the current user.
enum class Evidence { names, names_and_values };

/// Looks at these tables on offer. The result may also have columns of others, which foreign keys lead to.
std::map<ColumnKey, Suggestion> suggest_masks(const send::Offer& offer, const std::vector<Oid>& tables,
                                              Evidence evidence);

} // namespace peersync::api
