#include "receive/write/direct/unique_conflict_check.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "tables/schema/references.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

std::vector<pg::ColumnType> claim_types(const pg::ExclusiveIndex& index) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    if (index.is_unique()) {
        std::ranges::copy(index.key_types(), std::back_inserter(types));
    }
    return types;
}

Error collision(const TablePlan& plan, Oid index, bool is_unique) {
    const std::string name = pg::table_name(index).name;
    Error error{Reason::constraint_violation, R"(a row for table "{}" violates {} constraint "{}")",
                plan.label, is_unique ? "unique" : "exclusion", name};
    error.sqlstate = is_unique ? "23505" : "23P01";
    error.constraint_name = name;
    return error;
}

} // namespace

UniqueConflictCheck::Ledger::Ledger(const pg::ExclusiveIndex& index)
    : claims{claim_types(index)}, obstacles{{{INT8OID}, {TIDOID}}}, released{{{TIDOID}}} {}

UniqueConflictCheck::Ledger& UniqueConflictCheck::ledger_of(const pg::ExclusiveIndex& index) {
    if (const auto found = ledgers_.find(index.id()); found != ledgers_.end()) {
        return found->second;
    }
    // A ledger outlasts the batch, and so the subtransaction, that first needs it.
    const pg::UsingMemory memory{memory_};
    const pg::UsingResources resources{resources_};
    return ledgers_.try_emplace(index.id(), index).first->second;
}

void UniqueConflictCheck::release(const pg::ExclusiveIndex& index, ItemPointerData tid) {
    const pg::RowView row = pg::RowView::allocate(1);
    row.set(0, PointerGetDatum(&tid));
    ledger_of(index).released.add(row);
}

void UniqueConflictCheck::claim(const pg::ExclusiveIndex& index, std::int64_t ordinal, TupleTableSlot* row,
                                std::optional<ItemPointerData> own_tid) {
    const std::optional<pg::RowView> entry = index.entry_for(row);
    std::vector<ItemPointerData> holders = entry ? index.holders_of(*entry) : std::vector<ItemPointerData>{};
    const bool had_it = own_tid && std::erase_if(holders, [&](ItemPointerData& tid) {
                                       return ItemPointerEquals(&tid, &*own_tid);
                                   }) > 0;
    if (had_it && index.is_unique()) {
        return;
    }
    if (own_tid) {
        release(index, *own_tid);
    }
    if (!entry) {
        return;
    }
    Ledger& ledger = ledger_of(index);
    const int values = ledger.claims.shape()->natts - 1;
    const pg::RowView line = pg::RowView::allocate(2 + values);
    line.set(0, Int64GetDatum(ordinal));
    for (const ItemPointerData& holder : holders) {
        line.set(1, PointerGetDatum(&holder));
        ledger.obstacles.add(line);
    }
    for (int i = 0; i < values; ++i) {
        line.copy(1 + i, *entry, i);
    }
    ledger.claims.add(line);
}

void UniqueConflictCheck::reject_collisions() {
    for (const auto& entry : ledgers_) {
        const Ledger& ledger = entry.second;
        const std::size_t values = ledger.claims.shape()->natts - 1;
        if (ledger.claims.empty()) {
            continue;
        }
        std::string sql =
            "SELECT c0 FROM obstacles o WHERE NOT EXISTS (SELECT FROM released r WHERE r.c0 = o.c1)";
        if (values > 0) {
            sql += fmt::format(
                " UNION SELECT c0 FROM (SELECT c0, min(c0) OVER (PARTITION BY {}) AS first FROM claims c) "
                "AS ranked WHERE c0 <> first",
                joined(tables::store_columns_sql("c", 1, values)));
        }
        pg::Cursor losers{{.sql = sql + " ORDER BY 1",
                           .stores = {{"claims", &ledger.claims},
                                      {"obstacles", &ledger.obstacles},
                                      {"released", &ledger.released}}}};
        rows_.reject_all(losers, [&](const pg::RowView& /*row*/) {
            return collision(rows_.target().plan, entry.first, values > 0);
        });
    }
}

} // namespace peersync::receive
