#pragma once

#include "base/error.hpp"

#include <gtest/gtest.h>

namespace peersync {

/// The Error that `action` throws. The test fails if it throws none.
template <class Action>
Error error_from(Action action) {
    try {
        static_cast<void>(action());
    } catch (const Error& error) {
        return error;
    }
    ADD_FAILURE() << "nothing was refused";
    return {};
}

} // namespace peersync
