#pragma once

#include "policy/strategy.hpp"

namespace peersync::receive {

using policy::Strategy;

enum class OnError { stop, skip };

constexpr auto keywords(OnError /*unused*/) {
    return std::array{"stop", "skip"};
}

/// How rows are applied, wherever they come from.
struct ImportOptions {
    Strategy strategy = Strategy::skip;
    OnError on_error = OnError::stop;
    bool dry_run = false;
    /// Unset: false for the tables whose owner's rights the caller has.
    std::optional<bool> fire_triggers = {};
    double max_delete_percent = 50;

    [[nodiscard]] bool updates_rows() const {
        return strategy != Strategy::skip && strategy != Strategy::append;
    }
};

} // namespace peersync::receive
