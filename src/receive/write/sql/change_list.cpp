#include "receive/write/sql/change_list.hpp"

#include "receive/staging/row_arrays.hpp"
#include "receive/staging/row_composer.hpp"

#include <algorithm>
#include <limits>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/builtins.h>
}

namespace peersync::receive {
namespace {

constexpr std::size_t max_changes_in_batch = 10'000;
/// A stored row has the change's ordinal and marks, and then the values. An update takes two such rows.
constexpr std::size_t first_stored_value = 2;

std::vector<pg::ColumnType> stored_types(const Target& target) {
    std::vector<pg::ColumnType> types{{INT8OID}, {BYTEAOID}};
    std::ranges::copy(locator_types(target), std::back_inserter(types));
    return types;
}

pg::RowView values_of(const pg::RowView& stored) {
    return {stored.values + first_stored_value, stored.nulls + first_stored_value};
}

void add_insert(const TablePlan& plan, const IncomingRow& incoming, std::string& marks,
                TableChanges& changes) {
    const pg::RowView row = pg::RowView::allocate(marks.size());
    std::fill_n(row.nulls, marks.size(), true);
    for (std::size_t position = 0; position < plan.columns.size(); ++position) {
        const tables::Column& column = plan.columns[position].target;
        row.set(column.number - 1, incoming.value(position), incoming.is_null(position));
        if (!column.is_generated && !incoming.lacks(position)) {
            marks[column.number - 1] = Change::set_mark;
        }
    }
    ChangeList& list = lacks_key(plan, incoming) ? *changes.inserts_without_key : *changes.inserts;
    list.add({.ordinal = incoming.ordinal(), .marks = marks, .after = row});
}

void add_update(const SqlTable& table, const MatchedRows& rows, RowComposer& composer, std::string& marks,
                TableChanges& changes) {
    const TablePlan& plan = table.target.plan;
    bool is_changed = false;
    bool may_move = false;
    for (std::size_t position = 0; position < plan.columns.size(); ++position) {
        if (composer.replaces(rows.locator(), rows.row(), position)) {
            const AttrNumber column = plan.columns[position].target.number;
            marks[column - 1] = Change::set_mark;
            is_changed = true;
            may_move = may_move || table.partition_key.contains(column);
        }
    }
    if (is_changed) {
        ChangeList& list = may_move && table.has_foreign_partitions ? *changes.moves : *changes.updates;
        list.add(
            {rows.row().ordinal(), marks, rows.locator(), composer.changed_row(rows.locator(), rows.row())});
    }
}

} // namespace

void count_in(store::RowCounts& counts, Verb verb, std::int64_t changes) {
    switch (verb) {
    case Verb::remove: counts.deleted += changes; break;
    case Verb::update:
    case Verb::replace: counts.updated += changes; break;
    case Verb::insert: counts.created += changes; break;
    }
}

ChangeList::ChangeList(const SqlTable& table, Verb verb)
    : table_{table}, verb_{verb}, store_{stored_types(table.target)} {}

void ChangeList::add(const Change& change) {
    if (verb_ != Verb::insert) {
        add_row(change, change.before);
    }
    if (verb_ != Verb::remove) {
        add_row(change, change.after);
    }
    ++size_;
}

void ChangeList::add_row(const Change& change, const pg::RowView& row) {
    const auto width = static_cast<std::size_t>(store_.shape()->natts);
    const pg::RowView stored = pg::RowView::allocate(width);
    stored.set(0, Int64GetDatum(change.ordinal));
    stored.set(1, PointerGetDatum(pg::call(cstring_to_text_with_len, change.marks.data(),
                                           static_cast<int>(change.marks.size()))));
    std::copy_n(row.values, width - first_stored_value, values_of(stored).values);
    std::copy_n(row.nulls, width - first_stored_value, values_of(stored).nulls);
    store_.add(stored);
}

void ChangeList::for_each_batch(const std::function<void(std::vector<Change>&)>& visit) {
    const pg::Memory memory;
    for (store_.rewind();; memory.reset()) {
        std::vector<Change> changes = read(memory, max_changes_in_batch, max_statement_bytes());
        if (changes.empty()) {
            return;
        }
        const pg::UsingMemory scope{memory};
        visit(changes);
    }
}

std::optional<std::vector<Change>> ChangeList::load(const pg::Memory& memory, std::size_t max_bytes) {
    store_.rewind();
    std::vector<Change> changes = read(memory, std::numeric_limits<std::size_t>::max(), max_bytes);
    return static_cast<std::int64_t>(changes.size()) == size_ ? std::optional{std::move(changes)}
                                                              : std::nullopt;
}

std::vector<Change> ChangeList::read(const pg::Memory& memory, std::size_t max_changes,
                                     std::size_t max_bytes) {
    const pg::UsingMemory scope{memory};
    std::vector<Change> changes;
    // A large value of a row here is only a pointer until a statement needs it.
    std::size_t bytes_behind_pointers = 0;
    while (changes.size() < max_changes && memory.bytes() + bytes_behind_pointers < max_bytes) {
        const std::optional<pg::RowView> next = store_.next();
        if (!next) {
            break;
        }
        const pg::RowView stored = next->copied(store_.shape());
        const auto* marks = reinterpret_cast<const varlena*>(DatumGetPointer(stored.values[1]));
        Change& change = changes.emplace_back(
            Change{DatumGetInt64(stored.values[0]), {VARDATA_ANY(marks), VARSIZE_ANY_EXHDR(marks)}});
        if (verb_ == Verb::insert) {
            change.after = values_of(stored);
            continue;
        }
        change.before = values_of(stored);
        bytes_behind_pointers += stored.toasted_bytes(store_.shape());
        if (verb_ != Verb::remove) {
            change.after = values_of(store_.next().value().copied(store_.shape()));
        }
    }
    return changes;
}

TableChanges changes_of(MatchedTable& matched, const SqlTable& table) {
    const auto list = [&](Verb verb) { return std::make_unique<ChangeList>(table, verb); };
    TableChanges changes{list(Verb::remove), list(Verb::update), list(Verb::replace), list(Verb::insert),
                         list(Verb::insert)};
    RowComposer composer{table.target, false};
    const std::string no_marks(matched.surplus().shape()->natts, '-');
    const pg::Memory scratch;
    const pg::UsingMemory scope{scratch};
    for (matched.surplus().rewind(); const auto row = matched.surplus().next(); scratch.reset()) {
        changes.deletes->add({.ordinal = no_ordinal, .marks = no_marks, .before = *row});
    }
    std::string marks;
    for (MatchedRows rows{matched}; rows.next(); scratch.reset()) {
        marks = no_marks;
        if (!rows.is_here()) {
            add_insert(table.target.plan, rows.row(), marks, changes);
        } else if (matched.may_update_rows()) {
            add_update(table, rows, composer, marks, changes);
        }
    }
    return changes;
}

} // namespace peersync::receive
