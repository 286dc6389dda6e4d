// This unit tries row filters and masks against the tables, for the admin who has just set them. It refuses
// what would fail every export, and warns of what may serve more than the admin expects.
#pragma once

#include "send/offer/offer.hpp"

namespace peersync::api {

/// review_row_filters() and review_masks() throw for an entry that does not fit a table on offer. They warn
/// of an entry that means nothing yet, or that covers only one end of a foreign key.
void review_row_filters(const store::Connection& connection, const send::Offer& offer);
void review_masks(const store::Connection& connection, const send::Offer& offer);

/// Throws for an entry that does not fit its tables, and warns of one whose ends are masked differently.
void review_extra_references(const store::Connection& connection, const send::Offer& offer);

/// Warns of unmasked columns whose names suggest secrets.
void warn_of_open_secrets(const store::Connection& connection, const send::Offer& offer);

/// Warns of views on offer that read what a rule hides, and of tables that are refused as ways around a rule.
void warn_of_bypasses(const send::Offer& offer);

/// Throws if an entry that matches nothing has the quotes of an SQL string, since it would never hide
/// anything.
void refuse_stray_quotes(std::string_view setting, const std::string& entry);

} // namespace peersync::api
