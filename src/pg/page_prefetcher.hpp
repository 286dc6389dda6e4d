#pragma once

#include "pg/postgres.hpp"

struct PlanState;

namespace peersync::pg {

/// A scan of a table in shared buffers spends most of its time waiting for memory, row by row: rows lie
/// backwards in pages that lie anywhere, which the processor does not foresee. This asks for each page as a
/// whole.
class PagePrefetcher {
public:
    /// Call it after each row of a plan. It does nothing unless that is a sequential scan.
    void follow(const PlanState* plan);

private:
    int buffer_ = 0;
};

} // namespace peersync::pg
