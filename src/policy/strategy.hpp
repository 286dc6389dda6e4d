#pragma once

#include "base/keyword.hpp"

namespace peersync::policy {

/// What becomes of a row whose key the receiver already has.
enum class Strategy { skip, overwrite, merge, append, mirror };

constexpr auto keywords(Strategy /*unused*/) {
    return std::array{"skip", "overwrite", "merge", "append", "mirror"};
}

} // namespace peersync::policy
