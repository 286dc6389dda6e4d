// A strategy says what becomes of an incoming row whose key the receiver already has. Users type these
// keywords and peers exchange them, so they never change.
#pragma once

#include "base/keyword.hpp"

namespace peersync::policy {

enum class Strategy { skip, overwrite, merge, append, mirror };

constexpr auto keywords(Strategy /*unused*/) {
    return std::array{"skip", "overwrite", "merge", "append", "mirror"};
}

} // namespace peersync::policy
