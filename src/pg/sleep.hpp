#pragma once

#include <chrono>

namespace peersync::pg {

/// Ends early, with an error, on a cancel or a shutdown.
void sleep(std::chrono::milliseconds duration);

} // namespace peersync::pg
