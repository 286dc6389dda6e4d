// An ExtraWorker is a background process for one task in this database. It is not of the pool, so it counts
// only against max_worker_processes, and the server never restarts it.
#pragma once

#include <memory>
#include <optional>
#include <string>

struct BackgroundWorkerHandle;

namespace peersync::pg {

class ExtraWorker {
public:
    /// Returns nothing if the server has no room for another process. `name` shows as backend_type in
    /// pg_stat_activity, and `entry_point` gets the database's OID. `argument` may have 127 bytes.
    static std::optional<ExtraWorker> launch(const char* name, const char* entry_point,
                                             const std::string& argument);
    /// Call this in the process that was launched.
    static std::string own_argument();

    [[nodiscard]] bool has_stopped() const;
    /// Does not wait for the process to exit.
    void terminate() const noexcept;

private:
    explicit ExtraWorker(BackgroundWorkerHandle* handle);

    std::unique_ptr<BackgroundWorkerHandle, void (*)(void*)> handle_;
};

} // namespace peersync::pg
