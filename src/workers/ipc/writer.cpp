#include "workers/ipc/writer.hpp"

#include "pg/core/postgres.hpp"
#include "pg/server/shared_memory.hpp"
#include "workers/ipc/client.hpp"

namespace peersync::workers {

IpcWriter::IpcWriter() {
    pg::require_preloaded();
}

void IpcWriter::run(const wire::Json& autonomous_write, std::chrono::milliseconds timeout) {
    IpcClient channel = IpcClient::open();
    channel.send(Kind::autonomous_write,
                 encode(AutonomousWrite{MyDatabaseId, MyProcPid, autonomous_write.dump()}));
    channel.wait_until(pg::Deadline::clock::now() + timeout);
}

} // namespace peersync::workers
