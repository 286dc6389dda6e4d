#include "workers/ipc/writer.hpp"

#include "pg/core/postgres.hpp"
#include "pg/server/shared_memory.hpp"
#include "workers/ipc/client.hpp"

namespace peersync::workers {

LocalClerk::LocalClerk() {
    pg::require_preloaded();
}

void LocalClerk::run(const wire::Json& errand, std::chrono::milliseconds patience) {
    Channel channel = Channel::open();
    channel.send(Kind::errand, encode(Errand{MyDatabaseId, MyProcPid, errand.dump()}));
    channel.wait_until(pg::Deadline::clock::now() + patience);
}

} // namespace peersync::workers
