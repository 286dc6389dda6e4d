// These functions make up names, places and prose that read as real ones. Each result depends only on the key
// and the value, in any letter case, and never equals the value. Different values may get the same words.
#pragma once

#include "masks/shuffle.hpp"

#include <string>

namespace peersync::masks {

/// No name or place is longer than this.
constexpr std::size_t longest_fake_words = 40;

std::string first_name(const Digest& key, std::string_view value);
std::string last_name(const Digest& key, std::string_view value);
/// Agrees with first_name() of the value's first word, and with last_name() of its last.
std::string full_name(const Digest& key, std::string_view value);
std::string street(const Digest& key, std::string_view value);
std::string city(const Digest& key, std::string_view value);
std::string company(const Digest& key, std::string_view value);

/// Returns sentences with as many characters as the value has.
std::string prose(const Digest& key, std::string_view value);

} // namespace peersync::masks
