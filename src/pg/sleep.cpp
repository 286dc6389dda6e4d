#include "pg/sleep.hpp"

#include "pg/guard.hpp"

extern "C" {
#include <storage/latch.h>
#include <utils/wait_event.h>
}

namespace peersync::pg {

void sleep(std::chrono::milliseconds duration) {
    using Clock = std::chrono::steady_clock;
    const auto end = Clock::now() + duration;
    for (; duration.count() > 0;
         duration = std::chrono::ceil<std::chrono::milliseconds>(end - Clock::now())) {
        call(WaitLatch, MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, duration.count(),
             PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        check_for_interrupts();
    }
}

} // namespace peersync::pg
