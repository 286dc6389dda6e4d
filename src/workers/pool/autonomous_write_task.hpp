#pragma once

#include "workers/pool/task.hpp"

namespace peersync::workers {

/// Has a backend's errand run, whether or not the backend goes on waiting.
class ErrandTask final : public Task {
public:
    /// `backend` is null for an errand of the network worker's own.
    ErrandTask(Errand errand, std::unique_ptr<Link> backend);

    void start(Link& worker) override;
    void fail(const Error& error) override;

private:
    Errand errand_;
    /// Closing it tells the backend that the errand is over.
    std::unique_ptr<Link> backend_;
};

} // namespace peersync::workers
