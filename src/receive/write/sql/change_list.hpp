// This unit turns a table's matched rows into lists of changes for statements to make.
//
// All changes are known before the first is made, so that they can be tried in more than one order.
#pragma once

#include "receive/match/matched_table.hpp"
#include "receive/write/sql/sql_table.hpp"

#include <span>

namespace peersync::receive {

enum class Verb {
    remove,
    update,
    /// An update that is made by deleting the row and inserting its new version.
    replace,
    insert,
};

/// Adds so many changes of one kind to a table's counts.
void count_in(store::RowCounts& counts, Verb verb, std::int64_t changes);

/// Both rows have the target's layout. An insert has no `before`, and a delete no `after`.
struct Change {
    static constexpr char set_mark = '+';

    /// Returns whether the change gives the column a value.
    [[nodiscard]] bool sets(AttrNumber column) const { return marks[column - 1] == set_mark; }

    std::int64_t ordinal;
    /// There is one character for each column of the layout.
    std::string_view marks;
    pg::RowView before = {};
    pg::RowView after = {};
};

/// Changes of one kind to one table, in memory.
struct Batch {
    const SqlTable* table;
    Verb verb;
    std::span<const Change> changes;
};

/// Changes of one kind to one table, in a row store.
class ChangeList : pg::NonCopyable {
public:
    ChangeList(const SqlTable& table, Verb verb);

    [[nodiscard]] const SqlTable& table() const { return table_; }
    [[nodiscard]] Verb verb() const { return verb_; }
    [[nodiscard]] std::int64_t size() const { return size_; }

    void add(const Change& change);

    /// Calls `visit` with as many changes at a time as one statement should make.
    void for_each_batch(const std::function<void(std::vector<Change>&)>& visit);
    /// Returns all changes, copied into `memory`, unless that would then hold more than `max_bytes`.
    std::optional<std::vector<Change>> load(const pg::Memory& memory, std::size_t max_bytes);

private:
    std::vector<Change> read(const pg::Memory& memory, std::size_t max_changes, std::size_t max_bytes);
    void add_row(const Change& change, const pg::RowView& row);

    const SqlTable& table_;
    Verb verb_;
    pg::RowStore store_;
    std::int64_t size_ = 0;
};

struct TableChanges {
    std::unique_ptr<ChangeList> deletes;
    std::unique_ptr<ChangeList> updates;
    /// Updates that may take a row to another server, which UPDATE cannot do.
    std::unique_ptr<ChangeList> moves;
    std::unique_ptr<ChangeList> inserts;
    /// Records whose key a default supplies. A sequence must be moved past the other keys first.
    std::unique_ptr<ChangeList> inserts_without_key;
};

TableChanges changes_of(MatchedTable& matched, const SqlTable& table);

} // namespace peersync::receive
