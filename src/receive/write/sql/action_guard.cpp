#include "receive/write/sql/action_guard.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "receive/match/reference_errors.hpp"
#include "tables/schema/condition_sql.hpp"

#include <algorithm>
#include <map>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

using tables::ReferentialAction;

/// The columns of one end of a foreign key, in the rows of a statement's table.
class KeyColumns {
public:
    KeyColumns(const tables::ReferenceEnd& end, const SqlTable& table) {
        const auto columns = tables::columns_of(pg::OpenRelation{table.target.plan.target, NoLock});
        for (const tables::Column& column : end.columns) {
            columns_.push_back(*tables::find_column(columns, column.name));
        }
    }

    [[nodiscard]] bool are_set_in(const Change& change) const {
        return std::ranges::any_of(columns_,
                                   [&](const tables::Column& column) { return change.sets(column.number); });
    }

    [[nodiscard]] bool are_known_beforehand() const {
        return std::ranges::none_of(columns_, &tables::Column::is_generated);
    }

    /// Returns `tag` followed by the row's key.
    [[nodiscard]] pg::RowView key_of(const pg::RowView& row, std::int64_t tag) const {
        const pg::RowView key = pg::RowView::allocate(1 + columns_.size());
        key.set(0, Int64GetDatum(tag));
        for (std::size_t i = 0; i < columns_.size(); ++i) {
            key.copy(1 + i, row, columns_[i].number - 1);
        }
        return key;
    }

private:
    std::vector<tables::Column> columns_;
};

std::vector<pg::ColumnType> tagged_types(const tables::ReferenceEnd& end) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    std::ranges::copy(end.types(), std::back_inserter(types));
    return types;
}

/// Adds the parent keys on which the statement would set off an action, each tagged with its index in `keys`.
void add_removed_keys(const Statement& statement, const tables::Reference& reference,
                      std::vector<pg::RowView>& keys) {
    const SqlTable& table = *statement.table;
    const Oid target = table.target.plan.target;
    if (statement.command == pg::Command::insert || !reference.parent.overlaps(target)) {
        return;
    }
    const KeyColumns columns{reference.parent, table};
    const auto is_deleted = [&](const Change& change) {
        // To a foreign key that refers to one partition, a row that leaves it is deleted.
        return statement.command == pg::Command::remove ||
               (!reference.parent.covers(target) &&
                std::ranges::any_of(table.partition_key,
                                    [&](AttrNumber column) { return change.sets(column); }));
    };
    // PostgreSQL does not apply ON UPDATE RESTRICT to a row that is deleted and inserted again.
    const bool guards_updates = statement.is_half_of_update
                                    ? reference.on_update == ReferentialAction::restricts
                                    : reference.on_update == ReferentialAction::changes_child &&
                                          statement.command == pg::Command::update;
    for (const Change& change : statement.changes) {
        if ((reference.on_delete == ReferentialAction::changes_child && is_deleted(change)) ||
            (guards_updates && (columns.are_set_in(change) ||
                                (statement.is_half_of_update && !columns.are_known_beforehand())))) {
            keys.push_back(columns.key_of(change.before, static_cast<std::int64_t>(keys.size())));
        }
    }
}

/// Adds the child keys that the statement gives up, tagged with -1, and those that it sets, tagged with 1.
void add_moving_references(const Statement& statement, const tables::Reference& reference,
                           pg::RowStore& moving) {
    const Oid target = statement.table->target.plan.target;
    if (!reference.child.overlaps(target)) {
        return;
    }
    const KeyColumns columns{reference.child, *statement.table};
    const bool is_update = statement.command == pg::Command::update;
    for (const Change& change : statement.changes) {
        if (is_update && !(columns.are_known_beforehand() && columns.are_set_in(change))) {
            continue;
        }
        // If only one partition has the foreign key, the row may never have been subject to it. A trigger or
        // a rule may keep the row, or its reference, as it is.
        if (statement.command != pg::Command::insert && reference.child.covers(target) &&
            !statement.table->target.triggers.any_fires_before_row && !statement.table->has_rules) {
            moving.add(columns.key_of(change.before, -1));
        }
        if (statement.command != pg::Command::remove) {
            moving.add(columns.key_of(change.after, 1));
        }
    }
}

/// Returns the index of a key that some child row would refer to in the end.
std::optional<std::int64_t> first_needed_key(const std::vector<pg::RowView>& keys, const pg::RowStore& moving,
                                             const tables::Reference& reference) {
    RowArrays arrays{tagged_types(reference.parent)};
    std::ranges::for_each(keys, [&](const pg::RowView& key) { arrays.add(key); });
    std::vector<pg::Value> parameters;
    const std::string removed = arrays.bind(parameters);
    const std::vector<std::string> key_sql = tables::store_columns_sql("k", 1, reference.operators.size());

    std::map<std::int64_t, std::int64_t> referring;
    const auto add_up = [&](const pg::Select& select) {
        for (pg::Cursor rows{select}; const auto row = rows.next();) {
            referring[DatumGetInt64(row->values[0])] += DatumGetInt64(row->values[1]);
        }
    };
    // As in PostgreSQL's own checks, the child is read as its owner, beyond row security.
    const pg::ActingAs owner{pg::owner_of(reference.child.table), pg::Confinement::restricted_owner};
    add_up({.sql = fmt::format("SELECT k.c0, count(*) FROM {} k JOIN {} c ON {} GROUP BY 1", removed,
                               pg::own_rows_sql(reference.child.table),
                               reference.match_sql(key_sql, reference.child.columns_sql("c"))),
            .parameters = parameters,
            .sees = pg::Sees::latest});
    if (!moving.empty()) {
        add_up({.sql = fmt::format(
                    "SELECT k.c0, sum(m.c0)::bigint FROM {} k JOIN moving m ON {} GROUP BY 1", removed,
                    reference.match_sql(key_sql, tables::store_columns_sql("m", 1, key_sql.size()))),
                .parameters = parameters,
                .stores = {{"moving", &moving}}});
    }
    const auto needed = std::ranges::find_if(referring, [](const auto& entry) { return entry.second > 0; });
    return needed == referring.end() ? std::nullopt : std::optional{needed->first};
}

/// Whether an update could take a key away without setting its columns: by a trigger, a rule or a generation.
bool may_change_key_unseen(const Statement& statement, const tables::Reference& reference) {
    const SqlTable& table = *statement.table;
    const Oid target = table.target.plan.target;
    const bool acts =
        reference.on_update == ReferentialAction::changes_child ||
        (reference.on_delete == ReferentialAction::changes_child && !reference.parent.covers(target));
    return statement.command == pg::Command::update && acts && reference.parent.overlaps(target) &&
           (table.target.triggers.any_fires_before_row || table.has_rules ||
            !KeyColumns{reference.parent, table}.are_known_beforehand());
}

/// Adds the keys that the rows had before the statement, and have no more.
void add_lost_keys(const Statement& statement, const tables::Reference& reference,
                   std::vector<pg::RowView>& keys) {
    const KeyColumns columns{reference.parent, *statement.table};
    const std::vector<tables::Column>& identity = statement.table->key;
    std::vector<pg::ColumnType> types = tagged_types(reference.parent);
    const std::size_t first_of_identity = types.size();
    std::string is_same_row = reference.same_key_sql(
        reference.parent.columns_sql("p"), tables::store_columns_sql("k", 1, first_of_identity - 1));
    for (const tables::Column& column : identity) {
        is_same_row += " AND " + tables::equality_sql("p." + pg::quoted(column.name),
                                                      fmt::format("k.c{}", types.size()), column.type);
        types.push_back(column.type);
    }
    RowArrays arrays{types};
    const pg::RowView row = pg::RowView::allocate(types.size());
    for (std::int64_t index = 0; const Change& change : statement.changes) {
        const pg::RowView key = columns.key_of(change.before, index++);
        for (std::size_t i = 0; i < types.size(); ++i) {
            i < first_of_identity ? row.copy(i, key, i)
                                  : row.copy(i, change.after, identity[i - first_of_identity].number - 1);
        }
        arrays.add(row);
    }
    std::vector<pg::Value> parameters;
    const std::string sql =
        fmt::format("SELECT k.c0 FROM {} k WHERE NOT EXISTS (SELECT FROM {} p WHERE {})",
                    arrays.bind(parameters), pg::own_rows_sql(reference.parent.table), is_same_row);
    const pg::ActingAs owner{pg::owner_of(reference.parent.table), pg::Confinement::restricted_owner};
    for (pg::Cursor lost{{.sql = sql, .parameters = parameters}}; const auto index = lost.next();) {
        keys.push_back(
            columns.key_of(statement.changes[DatumGetInt64(index->values[0])].before, std::ssize(keys)));
    }
}

/// `keys` are those that the statements are known to take away, beyond what their changes say.
void refuse_action(std::span<const Statement> statements, const tables::Reference& reference,
                   std::vector<pg::RowView> keys = {}) {
    for (const Statement& statement : statements) {
        add_removed_keys(statement, reference, keys);
    }
    if (keys.empty()) {
        return;
    }
    // A child that another transaction is adding could not be seen, and would be acted on once it commits.
    pg::lock_table(reference.parent.table, ExclusiveLock);
    pg::RowStore moving{tagged_types(reference.child)};
    for (const Statement& statement : statements) {
        add_moving_references(statement, reference, moving);
    }
    if (const std::optional<std::int64_t> index = first_needed_key(keys, moving, reference)) {
        std::vector<pg::Value> key;
        for (const tables::Column& column : reference.parent.columns) {
            key.push_back({column.type.type, keys[*index].values[1 + key.size()], false});
        }
        throw still_referenced(reference, key);
    }
}

} // namespace

void run_without_referential_actions(std::span<const Statement> statements,
                                     const std::vector<tables::Reference>& references,
                                     const std::function<void()>& run) {
    std::vector<std::pair<const tables::Reference*, const Statement*>> doubtful;
    for (const tables::Reference& reference : references) {
        if (reference.on_delete == ReferentialAction::changes_child ||
            reference.on_update != ReferentialAction::no_action) {
            refuse_action(statements, reference);
        }
        for (const Statement& statement : statements) {
            if (may_change_key_unseen(statement, reference)) {
                doubtful.emplace_back(&reference, &statement);
            }
        }
    }
    if (doubtful.empty()) {
        return run();
    }
    // Only running the statements shows which of those keys they change. If any, the children have to be
    // counted as they were before.
    std::map<const tables::Reference*, std::vector<pg::RowView>> lost;
    {
        pg::Subtransaction trial;
        run();
        for (const auto& [reference, statement] : doubtful) {
            add_lost_keys(*statement, *reference, lost[reference]);
        }
        if (std::ranges::all_of(lost, [](const auto& entry) { return entry.second.empty(); })) {
            return trial.commit();
        }
    }
    for (const auto& [reference, keys] : lost) {
        refuse_action(statements, *reference, keys);
    }
    run();
}

} // namespace peersync::receive
