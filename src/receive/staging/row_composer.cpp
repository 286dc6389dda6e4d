#include "receive/staging/row_composer.hpp"

#include "pg/executor/table_code.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_collation.h>
#include <utils/builtins.h>
#include <utils/typcache.h>
}

namespace peersync::receive {

RowComposer::RowComposer(const Target& target, bool is_check_only)
    : target_{target}, is_check_only_{is_check_only}, was_changed_(target.plan.columns.size()) {
    const pg::UsingMemory scope{memory_};
    const pg::OpenRelation table{target.plan.target, NoLock};
    width_ = table.shape()->natts;
    for (const tables::Column& column : tables::columns_of(table)) {
        if (column.is_generated) {
            continue;
        }
        if (!target.plan.position_of(column.name)) {
            unsent_.push_back(column);
        }
        if (tables::base_of(column.type).type != column.type.type) {
            domains_.push_back(
                {.column = static_cast<std::size_t>(column.number - 1), .type = column.type.type});
        }
    }
    for (const ColumnPlan& column : target.plan.columns) {
        images_.emplace_back(column.target.type.type);
    }
}

pg::RowView RowComposer::new_row(const IncomingRow& incoming) {
    const pg::RowView row = pg::RowView::allocate(width_);
    std::fill_n(row.nulls, width_, true);
    for (std::size_t position = 0; position < images_.size(); ++position) {
        const tables::Column& column = target_.plan.columns[position].target;
        if (incoming.lacks(position)) {
            fill_default(row, column);
        } else if (!column.is_generated) {
            row.set(column.number - 1, incoming.value(position), incoming.is_null(position));
        }
    }
    for (const tables::Column& column : unsent_) {
        fill_default(row, column);
    }
    return row;
}

bool RowComposer::changes(const pg::RowView& here, const IncomingRow& incoming) {
    for (std::size_t position = 0; position < images_.size(); ++position) {
        if (replaces(here, incoming, position)) {
            return true;
        }
    }
    return false;
}

pg::RowView RowComposer::changed_row(const pg::RowView& here, const IncomingRow& incoming) {
    // A value that stays keeps its datum, so that a large one is not stored again.
    const pg::RowView row = pg::RowView::allocate(width_);
    std::copy_n(here.values, width_, row.values);
    std::copy_n(here.nulls, width_, row.nulls);
    for (std::size_t position = 0; position < images_.size(); ++position) {
        if (replaces(here, incoming, position)) {
            was_changed_[position] = true;
            row.set(target_.plan.columns[position].target.number - 1, incoming.value(position),
                    incoming.is_null(position));
        }
    }
    return row;
}

std::vector<AttrNumber> RowComposer::changed_columns() const {
    std::vector<AttrNumber> columns;
    for (std::size_t position = 0; position < was_changed_.size(); ++position) {
        if (was_changed_[position]) {
            columns.push_back(target_.plan.columns[position].target.number);
        }
    }
    return columns;
}

bool RowComposer::defaults_may_run_queries() const {
    const pg::OpenRelation table{target_.plan.target, NoLock};
    return std::ranges::any_of(
        target_.plan.is_of_records ? tables::columns_of(table) : unsent_,
        [&](const tables::Column& column) { return pg::may_run_queries(tables::default_of(table, column)); });
}

bool RowComposer::replaces(const pg::RowView& here, const IncomingRow& incoming, std::size_t position) {
    const tables::Column& column = target_.plan.columns[position].target;
    const bool says_nothing =
        target_.options.strategy == Strategy::merge ? incoming.is_null(position) : incoming.lacks(position);
    return !says_nothing && !column.is_generated &&
           !images_[position].same(here, column.number - 1, incoming.view(),
                                   IncomingRow::first_value + position) &&
           is_newer(here, incoming);
}

/// NULL is older than every version. Text is ordered as under COLLATE "C", so that all sites agree.
bool RowComposer::is_newer(const pg::RowView& here, const IncomingRow& incoming) const {
    if (!target_.plan.version) {
        return true;
    }
    const std::size_t position = *target_.plan.version;
    const tables::Column& column = target_.plan.columns[position].target;
    if (incoming.is_null(position) || here.nulls[column.number - 1]) {
        return !incoming.is_null(position);
    }
    return pg::call([&] {
        FmgrInfo* compare = &lookup_type_cache(column.type.type, TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo;
        return DatumGetInt32(FunctionCall2Coll(compare, C_COLLATION_OID, incoming.value(position),
                                               here.values[column.number - 1])) > 0;
    });
}

void RowComposer::check_nulls(const std::optional<pg::RowView>& before, const pg::RowView& after) {
    for (Domain& domain : domains_) {
        if (after.nulls[domain.column] && !(before && before->nulls[domain.column])) {
            pg::call(domain_check, Datum{}, true, domain.type, &domain.cache, memory_.get());
        }
    }
}

void RowComposer::fill_default(const pg::RowView& row, const tables::Column& column) {
    auto found = defaults_.find(column.number);
    if (found == defaults_.end()) {
        const pg::UsingMemory scope{memory_};
        found = defaults_.try_emplace(column.number, target_, column, is_check_only_).first;
    }
    found->second.fill(row, column.number - 1);
}

} // namespace peersync::receive
