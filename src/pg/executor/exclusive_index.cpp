#include "pg/executor/exclusive_index.hpp"

#include <algorithm>
#include <array>

extern "C" {
#include <access/genam.h>
#include <access/relscan.h>
#include <access/tableam.h>
#include <catalog/index.h>
#include <executor/executor.h>
#include <nodes/nodeFuncs.h>
#include <utils/datum.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {

bool ExclusiveIndex::is_unique() const {
    return info_->ii_ExclusionOps == nullptr;
}

std::vector<ColumnType> ExclusiveIndex::key_types() const {
    std::vector<ColumnType> types;
    int expressions = 0;
    for (int i = 0; i < info_->ii_NumIndexKeyAttrs; ++i) {
        const AttrNumber column = info_->ii_IndexAttrNumbers[i];
        const Oid type =
            column != 0 ? TupleDescAttr(RelationGetDescr(table_), column - 1)->atttypid
                        : call(exprType, static_cast<Node*>(list_nth(info_->ii_Expressions, expressions++)));
        types.push_back({.type = type, .collation = index_->rd_indcollation[i]});
    }
    return types;
}

bool ExclusiveIndex::is_affected(TupleTableSlot* before, TupleTableSlot* after) const {
    if (info_->ii_Expressions != NIL || info_->ii_Predicate != NIL) {
        return true;
    }
    const std::span columns{static_cast<const AttrNumber*>(info_->ii_IndexAttrNumbers),
                            static_cast<std::size_t>(info_->ii_NumIndexKeyAttrs)};
    return std::ranges::any_of(columns, [&](AttrNumber number) {
        return call([&] {
            const auto* column = TupleDescAttr(RelationGetDescr(table_), number - 1);
            bool was_null = false;
            bool is_null = false;
            const Datum old_value = slot_getattr(before, number, &was_null);
            const Datum new_value = slot_getattr(after, number, &is_null);
            return was_null != is_null ||
                   (!is_null && !datumIsEqual(old_value, new_value, column->attbyval, column->attlen));
        });
    });
}

std::optional<RowView> ExclusiveIndex::entry_for(TupleTableSlot* row) const {
    const RowView entry = RowView::allocate(info_->ii_NumIndexAttrs);
    const bool is_indexed = call([&] {
        ExprContext* context = GetPerTupleExprContext(state_);
        context->ecxt_scantuple = row;
        if (info_->ii_PredicateState == nullptr) {
            info_->ii_PredicateState = ExecPrepareQual(info_->ii_Predicate, state_);
        }
        if (!ExecQual(info_->ii_PredicateState, context)) {
            return false;
        }
        FormIndexDatum(info_, row, state_, entry.values, entry.nulls);
        return true;
    });
    const bool has_null = std::any_of(entry.nulls, entry.nulls + info_->ii_NumIndexKeyAttrs, std::identity{});
    return is_indexed && (!has_null || info_->ii_NullsNotDistinct) ? std::optional{entry} : std::nullopt;
}

std::vector<ItemPointerData> ExclusiveIndex::holders_of(const RowView& entry) const {
    const int count = info_->ii_NumIndexKeyAttrs;
    const Oid* functions = is_unique() ? info_->ii_UniqueProcs : info_->ii_ExclusionProcs;
    const uint16* strategies = is_unique() ? info_->ii_UniqueStrats : info_->ii_ExclusionStrats;
    std::array<ScanKeyData, INDEX_MAX_KEYS> keys;
    TupleTableSlot* row = call(table_slot_create, table_, nullptr);
    IndexScanDesc scan = call([&] {
        for (int i = 0; i < count; ++i) {
            ScanKeyEntryInitialize(&keys.at(i), entry.nulls[i] ? SK_ISNULL | SK_SEARCHNULL : 0,
                                   static_cast<AttrNumber>(i + 1), strategies[i], InvalidOid,
                                   index_->rd_indcollation[i], functions[i], entry.values[i]);
        }
#if PG_VERSION_NUM >= 180000
        IndexScanDesc started = index_beginscan(table_, index_, SnapshotSelf, nullptr, count, 0);
#else
        IndexScanDesc started = index_beginscan(table_, index_, SnapshotSelf, count, 0);
#endif
        index_rescan(started, keys.data(), count, nullptr, 0);
        return started;
    });
    std::vector<ItemPointerData> holders;
    while (call(index_getnext_slot, scan, ForwardScanDirection, row)) {
        if (!scan->xs_recheck || overlaps(entry, row)) {
            holders.push_back(row->tts_tid);
        }
    }
    call(index_endscan, scan);
    call(ExecDropSingleTupleTableSlot, row);
    return holders;
}

bool ExclusiveIndex::overlaps(const RowView& entry, TupleTableSlot* row) const {
    const std::optional<RowView> other = entry_for(row);
    for (int i = 0; other && i < info_->ii_NumIndexKeyAttrs; ++i) {
        if (!DatumGetBool(call(OidFunctionCall2Coll, info_->ii_ExclusionProcs[i], index_->rd_indcollation[i],
                               other->values[i], entry.values[i]))) {
            return false;
        }
    }
    return other.has_value();
}

void ExclusiveIndex::recheck(TupleTableSlot* row) const {
    const std::optional<RowView> entry = entry_for(row);
    if (entry && is_unique()) {
        call(index_insert, index_, entry->values, entry->nulls, &row->tts_tid, table_, UNIQUE_CHECK_EXISTING,
             false, info_);
    } else if (entry) {
        call(check_exclusion_constraint, table_, index_, info_, &row->tts_tid, entry->values, entry->nulls,
             state_, false);
    }
}

} // namespace peersync::pg
