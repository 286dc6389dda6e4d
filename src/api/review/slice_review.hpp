// Checks of row filters and masks against the tables, for the admin who has just set them.
#pragma once

#include "send/offer/offer.hpp"

namespace peersync::api {

/// Both throw for an entry that does not fit a table on offer, and warn of one that means nothing yet, or
/// that covers only one end of a foreign key.
void review_row_filters(const store::Connection& connection, const send::Offer& offer);
void review_masks(const store::Connection& connection, const send::Offer& offer);

/// Of unmasked columns whose names suggest secrets.
void warn_of_open_secrets(const store::Connection& connection, const send::Offer& offer);

/// Of views on offer that read what a rule hides.
void warn_of_revealing_views(const send::Offer& offer);

} // namespace peersync::api
