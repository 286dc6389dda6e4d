#include "receive/write/sql/run_batches.hpp"

#include "base/text.hpp"
#include "pg/catalog/lock_wait.hpp"
#include "receive/match/row_digests.hpp"
#include "receive/write/sql/action_guard.hpp"

#include <algorithm>
#include <map>

namespace peersync::receive {
namespace {

struct BatchStatement {
    Statement statement;
    std::size_t batch;
};

void add_statements(const Batch& batch, std::size_t index, std::vector<BatchStatement>& all) {
    const auto add = [&](pg::Command command, std::span<const Change> changes) {
        all.push_back({{batch.table, command, changes, batch.verb == Verb::replace}, index});
    };
    switch (batch.verb) {
    case Verb::remove: return add(pg::Command::remove, batch.changes);
    case Verb::update: return add(pg::Command::update, batch.changes);
    case Verb::replace:
        // Whoever waited for one of these rows would find it gone, so they wait for the table instead.
        pg::lock_table(batch.table->target.plan.target, ExclusiveLock);
        add(pg::Command::remove, batch.changes);
        return add(pg::Command::insert, batch.changes);
    case Verb::insert: break;
    }
    // Records may each lack other columns, which then take their defaults.
    for (auto first = batch.changes.begin(); first != batch.changes.end();) {
        const auto last = std::find_if(first, batch.changes.end(),
                                       [&](const Change& change) { return change.marks != first->marks; });
        add(pg::Command::insert, {std::exchange(first, last), last});
    }
}

/// Deletes come first and inserts last, so that each frees the unique values that the next may need.
std::vector<BatchStatement> statements_for(std::span<const Batch> batches) {
    std::vector<BatchStatement> all;
    for (std::size_t i = 0; i < batches.size(); ++i) {
        add_statements(batches[i], i, all);
    }
    std::ranges::stable_sort(all, {}, [](const BatchStatement& entry) {
        constexpr std::array order{pg::Command::remove, pg::Command::update, pg::Command::insert};
        return std::ranges::find(order, entry.statement.command) - order.begin();
    });
    return all;
}

pg::Outcome execute(const std::string& sql, const StatementSql& source,
                    std::span<const Statement> statements) {
    // The role is the same for all tables, and if it bypasses row security on one, so does the caller on all.
    const Statement& widest = *std::ranges::max_element(statements, {}, [](const Statement& each) {
        return each.table->target.rights.must_bypass_row_security();
    });
    const pg::ActingAs role = widest.table->target.rights.for_statements();
    const pg::LocalSettings settings;
    settings.set("jit", "off");
    // Arrays, and rows without a key, go by their text.
    settings.set("array_nulls", "on");
    settings.set("extra_float_digits", "1");
    if (std::ranges::any_of(statements,
                            [](const Statement& each) { return each.table->has_foreign_partitions; })) {
        // Each turn of a loop would be a query on another server.
        settings.set("enable_nestloop", "off");
    }
    return pg::execute(sql, source.parameters());
}

Error cannot_tell_copies_apart(const SqlTable& table) {
    return Error{Reason::unsupported_target, "cannot delete one of several identical rows of table \"{}\"",
                 table.target.plan.label}
        .with_detail("{}", table.why_sql())
        .with_hint("Give the table a key, or leave its triggers out with fire_triggers => false.");
}

std::int64_t rows_met_by(const Statement& deletion) {
    StatementSql source;
    const std::string sql = source.count_of(deletion);
    return execute(sql, source, {&deletion, 1}).rows.at(0).get<std::int64_t>();
}

/// A trigger or a rule must not see the delete of a copy that is to stay.
void refuse_to_delete_copies(const Statement& statement) {
    if (statement.deletes_by_values() && !statement.table->can_reinsert_rows() &&
        rows_met_by(statement) > std::ssize(statement.changes)) {
        throw cannot_tell_copies_apart(*statement.table);
    }
}

/// Returns how many of its changes a statement has made. Throws if nothing explains why that is not all.
std::int64_t checked_count(const Statement& statement, std::int64_t processed) {
    const SqlTable& table = *statement.table;
    const Target& target = table.target;
    const auto expected = static_cast<std::int64_t>(statement.changes.size());
    const bool is_insert = statement.command == pg::Command::insert;
    if (processed == expected || table.has_rules) {
        return std::min(processed, expected);
    }
    if (processed > expected) {
        throw cannot_tell_copies_apart(table);
    }
    if (target.rights.is_under_row_security() && !is_insert) {
        throw row_security_violation(target.plan);
    }
    if (target.triggers.any_fires_before_row || (is_insert && table.has_foreign_partitions)) {
        return processed;
    }
    throw pg::changed_concurrently(target.plan.target)
        .with_detail("A statement met {} of its {} rows.", processed, expected)
        .with_hint("Try again.{}",
                   target.triggers.any_fires
                       ? " If a trigger of this pull removes them, pass fire_triggers => false."
                       : "");
}

pg::Outcome execute_alone(const Statement& statement, const std::string& ending = {}) {
    StatementSql source;
    const std::string sql = source.of(statement) + ending;
    return execute(sql, source, {&statement, 1});
}

/// Deletes some of the copies of identical rows. A statement can only delete them all, so the others are
/// inserted again.
class CopyDeleter {
public:
    explicit CopyDeleter(const Statement& statement)
        : table_{statement.table}, types_{locator_types(table_->target)}, digests_{types_} {
        for (const Change& change : statement.changes) {
            if (surplus_[digests_.of(change.before, columns_)]++ == 0) {
                distinct_.push_back(change);
            }
        }
    }

    /// Returns how many rows are gone in the end.
    std::int64_t run() { return remove(distinct_); }

private:
    static constexpr std::int64_t most_rows_in_memory = 20'000;

    std::int64_t remove(std::span<const Change> rows) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        const Statement statement{table_, pg::Command::remove, rows};
        if (rows.size() == 1) {
            const std::int64_t deleted = execute_alone(statement).processed;
            const std::int64_t gone = std::min(deleted, surplus_[digests_.of(rows.front().before, columns_)]);
            for (std::int64_t left = deleted - gone; left > 0; left -= most_rows_in_memory) {
                put_back(std::vector(std::min(left, most_rows_in_memory), copy_of(rows.front().before)));
            }
            return gone;
        }
        if (rows_met_by(statement) > most_rows_in_memory) {
            return remove(rows.first(rows.size() / 2)) + remove(rows.subspan(rows.size() / 2));
        }
        const pg::Outcome deleted =
            execute_alone(statement, " RETURNING " + locator_sql(table_->target, "t."));
        std::vector<Change> copies;
        for (const pg::Row& row : deleted.rows) {
            const pg::RowView copy = pg::RowView::allocate(types_.size());
            for (std::size_t i = 0; const pg::Value& value : row.values()) {
                copy.set(i++, value.datum, value.is_null);
            }
            if (surplus_[digests_.of(copy, columns_)]-- <= 0) {
                copies.push_back(copy_of(copy));
            }
        }
        put_back(copies);
        return deleted.processed - std::ssize(copies);
    }

    static Change copy_of(const pg::RowView& row) {
        return {.ordinal = no_ordinal, .marks = {}, .after = row};
    }

    void put_back(const std::vector<Change>& copies) const {
        if (const Statement statement{table_, pg::Command::insert, copies, true}; !copies.empty()) {
            const pg::Memory memory;
            const pg::UsingMemory scope{memory};
            checked_count(statement, execute_alone(statement).processed);
        }
    }

    const SqlTable* table_;
    std::vector<pg::ColumnType> types_;
    std::vector<std::size_t> columns_ = columns_from(0, types_.size());
    RowDigests digests_;
    std::map<RowDigests::Digest, std::int64_t> surplus_;
    std::vector<Change> distinct_;
};

std::int64_t run_alone(const Statement& statement) {
    const bool can_keep_copies = statement.deletes_by_values() && statement.table->can_reinsert_rows();
    return checked_count(statement,
                         can_keep_copies ? CopyDeleter{statement}.run() : execute_alone(statement).processed);
}

/// The counts are asked for in order, which makes the statements run in that order.
std::vector<std::int64_t> run_as_one_command(std::span<const Statement> statements) {
    StatementSql source;
    std::vector<std::string> steps;
    std::vector<std::string> counts;
    for (const Statement& statement : statements) {
        counts.push_back(fmt::format("(SELECT pg_catalog.count(*) FROM step{})", steps.size()));
        steps.push_back(fmt::format("step{} AS ({} RETURNING 1)", steps.size(), source.of(statement)));
    }
    const pg::Outcome outcome =
        execute(fmt::format("WITH {} SELECT {}", joined(steps), joined(counts)), source, statements);
    std::vector<std::int64_t> made;
    for (const pg::Value& count : outcome.rows.at(0).values()) {
        made.push_back(checked_count(statements[made.size()], count.as<std::int64_t>()));
    }
    return made;
}

} // namespace

std::vector<std::int64_t> run_batches(std::span<const Batch> batches,
                                      const std::vector<tables::Reference>& references) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const std::vector<BatchStatement> planned = statements_for(batches);
    std::vector<Statement> statements(planned.size());
    std::ranges::transform(planned, statements.begin(), &BatchStatement::statement);

    // Not every extension can run several statements as one command, so that is done only where it can
    // matter.
    const bool are_independent =
        (batches.size() == 1 && batches.front().verb == Verb::insert) ||
        std::ranges::none_of(batches, [](const Batch& batch) {
            return batch.table->is_referenced || batch.table->target.triggers.any_fires;
        });
    std::vector<std::int64_t> made(statements.size());
    run_without_referential_actions(statements, references, [&] {
        std::ranges::for_each(statements, refuse_to_delete_copies);
        if (statements.size() == 1 || are_independent) {
            std::ranges::transform(statements, made.begin(), run_alone);
        } else {
            made = run_as_one_command(statements);
        }
    });

    std::vector<std::int64_t> by_batch(batches.size());
    for (std::size_t i = 0; i < planned.size(); ++i) {
        if (!statements[i].is_half_of_update || statements[i].command == pg::Command::insert) {
            by_batch[planned[i].batch] += made[i];
        }
    }
    return by_batch;
}

} // namespace peersync::receive
