#pragma once

#include "policy/strategy.hpp"

namespace peersync::receive {

using policy::Strategy;

enum class OnError { stop, skip };

constexpr auto keywords(OnError /*unused*/) {
    return std::array{"stop", "skip"};
}

/// Whether a pull sends all rows, or finds those that differ.
enum class Method { automatic, full, delta };

constexpr auto keywords(Method /*unused*/) {
    return std::array{"auto", "full", "delta"};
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
