// This unit declares the options that say how rows are applied. They mean the same for a pull and for an
// import.
#pragma once

#include "policy/strategy.hpp"

namespace peersync::receive {

using policy::Strategy;

enum class OnError { stop, skip };

constexpr auto keywords(OnError /*unused*/) {
    return std::array{"stop", "skip"};
}

/// Whether a pull sends all rows, or finds those that differ. A rescan does that with nothing remembered.
enum class Method { automatic, full, delta, rescan };

constexpr auto keywords(Method /*unused*/) {
    return std::array{"auto", "full", "delta", "rescan"};
}

/// How far a pull follows the sender's changes to objects that exist here.
enum class AlterSchema {
    none,
    /// It makes the changes that lose nothing.
    safe,
    /// It also narrows types, and drops what the sender has dropped.
    all,
};

constexpr auto keywords(AlterSchema /*unused*/) {
    return std::array{"none", "safe", "all"};
}

struct ImportOptions {
    Strategy strategy = Strategy::skip;
    OnError on_error = OnError::stop;
    bool dry_run = false;
    /// If this is unset, triggers are left out on the tables whose owner's rights the caller has.
    std::optional<bool> fire_triggers = {};
    double max_delete_percent = 50;
    /// The rows are matched as for a mirror, but only to be shown, which takes no privilege but SELECT.
    bool only_compares = false;

    [[nodiscard]] bool updates_rows() const {
        return strategy != Strategy::skip && strategy != Strategy::append;
    }
};

} // namespace peersync::receive
