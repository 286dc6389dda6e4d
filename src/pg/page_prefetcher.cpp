#include "pg/page_prefetcher.hpp"

#include <utility>

extern "C" {
#include <nodes/execnodes.h>
#include <storage/bufmgr.h>
}

namespace peersync::pg {
namespace {

constexpr int cache_line_bytes = 64;

const TupleTableSlot* scanned_row(const PlanState* plan) {
    switch (nodeTag(plan)) {
    case T_SeqScanState: return reinterpret_cast<const ScanState*>(plan)->ss_ScanTupleSlot;
    case T_SubqueryScanState: return scanned_row(reinterpret_cast<const SubqueryScanState*>(plan)->subplan);
    case T_AppendState: {
        const auto* parts = reinterpret_cast<const AppendState*>(plan);
        return parts->as_whichplan < 0 ? nullptr : scanned_row(parts->appendplans[parts->as_whichplan]);
    }
    default: return nullptr;
    }
}

} // namespace

void PagePrefetcher::follow(const PlanState* plan) {
    const TupleTableSlot* row = scanned_row(plan);
    if (row == nullptr || !TTS_IS_BUFFERTUPLE(row)) {
        return;
    }
    const Buffer buffer = reinterpret_cast<const BufferHeapTupleTableSlot*>(row)->buffer;
    if (buffer == InvalidBuffer || std::exchange(buffer_, buffer) == buffer) {
        return;
    }
    const char* page = BufferGetPage(buffer);
    for (int offset = BLCKSZ - cache_line_bytes; offset >= 0; offset -= cache_line_bytes) {
        __builtin_prefetch(page + offset);
    }
}

} // namespace peersync::pg
