// This unit carries values of type money between databases with different currency locales.
//
// PostgreSQL stores money as a count of the smallest unit, and lc_monetary says both how large that unit is
// and how the value is printed. So 1,500 yen and 15.00 dollars have the same bytes. Where two sites differ,
// each value travels as its amount, a plain decimal number like -1234.5, which arrives exactly or is refused.
#pragma once

#include "pg/core/postgres.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::tables {

/// Whether a type is money, or has it in an array, a domain, a composite or a range, at any depth.
bool has_money(Oid type);

/// Returns a sample of how this session prints money. Sessions with the same sample read money alike.
std::string money_format();

/// Whether a sender's column has money that means something else here, in binary or as text.
bool travels_as_amounts(const wire::ColumnDescription& column);

/// Returns the text form of a value of this type with an amount in place of each money value in it. Like the
/// next two functions, this takes and gives text in the server's encoding.
char* to_amounts(const char* text, Oid type);
/// Undoes to_amounts(). Throws `inexact_value` for an amount that money cannot hold here.
char* from_amounts(const char* text, Oid type);
/// Throws `inexact_value` if the type's input function would round a money value in the text.
void refuse_rounded_money(const char* text, Oid type);

bool fits_money(std::string_view amount);
/// Returns an amount as it must be spelled for the input function of money.
std::string with_local_decimal_point(std::string amount);

} // namespace peersync::tables
