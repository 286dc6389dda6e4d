// These functions tell from its form alone what a piece of text is. They go by check digits where there are
// any, so that an order number is seldom taken for a card.
#pragma once

#include <string_view>

namespace peersync::masks {

bool is_email(std::string_view text);
bool is_card_number(std::string_view text);
bool is_ip_address(std::string_view text);
bool is_phone_number(std::string_view text);
bool is_social_security_number(std::string_view text);
bool is_iban(std::string_view text);
/// A password's hash, a signed token, a private key, a vendor's API key, or a URL with a password.
bool is_secret(std::string_view text);
/// Two or three capitalised words that start with a common first name.
bool is_persons_name(std::string_view text);
/// A house number and a street's name.
bool is_street_address(std::string_view text);

} // namespace peersync::masks
