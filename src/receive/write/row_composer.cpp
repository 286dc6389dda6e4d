#include "receive/write/row_composer.hpp"

#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <utils/builtins.h>
}

namespace peersync::receive {

RowComposer::RowComposer(const TableImport& table, bool is_rehearsal)
    : table_{table}, is_rehearsal_{is_rehearsal} {
    const pg::UsingMemory scope{memory_};
    const pg::OpenRelation target{table.plan.target, NoLock};
    width_ = target.shape()->natts;
    for (const tables::Column& column : tables::columns_of(target)) {
        if (column.is_generated) {
            continue;
        }
        if (!table.plan.position_of(column.name)) {
            unsent_.push_back(column);
        }
        if (tables::base_of(column.type).type != column.type.type) {
            domains_.push_back(
                {.column = static_cast<std::size_t>(column.number - 1), .type = column.type.type});
        }
    }
    for (const ColumnPlan& column : table.plan.columns) {
        images_.emplace_back(column.target.type.type);
    }
}

pg::RowView RowComposer::new_row(const IncomingRow& incoming) {
    const pg::RowView row = pg::RowView::allocate(width_);
    std::fill_n(row.nulls, width_, true);
    for (std::size_t position = 0; position < images_.size(); ++position) {
        const tables::Column& column = table_.plan.columns[position].target;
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
            row.set(table_.plan.columns[position].target.number - 1, incoming.value(position),
                    incoming.is_null(position));
        }
    }
    return row;
}

bool RowComposer::replaces(const pg::RowView& here, const IncomingRow& incoming, std::size_t position) {
    const tables::Column& column = table_.plan.columns[position].target;
    const bool says_nothing =
        table_.options.strategy == Strategy::merge ? incoming.is_null(position) : incoming.lacks(position);
    return !says_nothing && !column.is_generated &&
           !images_[position].same(here, column.number - 1, incoming.view(),
                                   IncomingRow::first_value + position);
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
        found = defaults_.try_emplace(column.number, table_, column, is_rehearsal_).first;
    }
    found->second.fill(row, column.number - 1);
}

} // namespace peersync::receive
