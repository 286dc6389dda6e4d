#pragma once

#include "store/background/autonomous_write.hpp"

namespace peersync::workers {

/// Has errands run by a database worker of the current database.
class LocalClerk final : public store::Clerk {
public:
    /// Throws `not_preloaded`.
    LocalClerk();

    void run(const wire::Json& errand, std::chrono::milliseconds patience) override;
};

} // namespace peersync::workers
