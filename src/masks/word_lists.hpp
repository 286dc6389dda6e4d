// The words that masks put in place of real ones. A mask picks a word by its position, so adding, removing or
// moving one would change every stored copy.
#pragma once

#include <string>
#include <vector>

namespace peersync::masks {

using Words = std::vector<std::string>;

/// Every word is ASCII. The names are rare ones, so that a masked value is seldom taken for a real one.
struct WordLists {
    Words first_names;
    Words last_names;
    /// Streets and companies are named after these.
    Words landmarks;
    Words street_kinds;
    Words city_starts;
    Words city_ends;
    Words trades;
    Words company_kinds;
    /// These have every length from one letter to ten.
    Words prose;
};

const WordLists& word_lists();

} // namespace peersync::masks
