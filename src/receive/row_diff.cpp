#include "receive/row_diff.hpp"

#include "pg/core/report.hpp"
#include "pg/core/transaction.hpp"
#include "receive/match/matching.hpp"
#include "receive/staging/row_composer.hpp"
#include "tables/values/record_writer.hpp"

#include <algorithm>
#include <numeric>

namespace peersync::receive {
namespace {

class TableDiff {
public:
    TableDiff(MatchedTable& table, std::optional<std::int64_t> row_limit,
              const std::function<void(const DifferingRow&)>& show)
        : table_{table}, plan_{table.target().plan},
          row_limit_{row_limit}, show_{show}, located_{table.target()}, composer_{table.target(), true},
          all_(plan_.columns.size()) {
        std::iota(all_.begin(), all_.end(), 0);
    }

    store::RowCounts run() {
        const pg::Memory scratch;
        const pg::UsingMemory scope{scratch};
        for (MatchedRows rows{table_}; rows.next(); scratch.reset()) {
            if (!rows.is_here()) {
                add(Discrepancy::only_there, std::nullopt, rows.row());
            } else if (plan_.matching != Matching::by_whole_row) {
                compare(located_.at(rows.locator()), rows.row());
            }
        }
        for (table_.surplus().rewind(); const auto locator = table_.surplus().next(); scratch.reset()) {
            if (const std::optional<pg::RowView> here = located_.at(*locator)) {
                add(Discrepancy::only_here, here, std::nullopt);
            }
        }
        if (row_limit_ && differing() > *row_limit_) {
            pg::report(pg::Level::notice,
                       fmt::format("{} rows of {} differ, and row_limit is {}", differing(), plan_.label,
                                   *row_limit_),
                       {}, "Raise row_limit, or narrow the comparison with filter.");
        }
        return counts_;
    }

private:
    [[nodiscard]] std::int64_t differing() const {
        return counts_.created + counts_.updated + counts_.deleted;
    }

    /// No writer is locked out, so a row may have been deleted since it was matched.
    void compare(const std::optional<pg::RowView>& here, const IncomingRow& there) {
        std::vector<std::string> columns;
        for (const std::size_t position : here ? all_ : Positions{}) {
            // Rows that match by other columns have keys of their own.
            const bool is_own_key =
                plan_.matching == Matching::by_chosen_columns && std::ranges::count(plan_.key, position) > 0;
            if (!is_own_key && composer_.replaces(*here, there, position)) {
                columns.push_back(plan_.columns[position].target.name);
            }
        }
        if (!here || !columns.empty()) {
            add(here ? Discrepancy::changed : Discrepancy::only_there, here, there,
                here ? std::optional{columns} : std::nullopt);
        }
    }

    void add(Discrepancy discrepancy, const std::optional<pg::RowView>& here,
             const std::optional<IncomingRow>& there,
             const std::optional<std::vector<std::string>>& columns = {}) {
        ++(!here ? counts_.created : there ? counts_.updated : counts_.deleted);
        if (row_limit_ && differing() > *row_limit_) {
            return;
        }
        const auto record = [&](bool is_of_here, const Positions& positions) {
            std::vector<tables::NamedValue> values;
            for (const std::size_t position : positions) {
                const tables::Column& column = plan_.columns[position].target;
                values.push_back(
                    {column.name, is_of_here ? pg::Value{column.type.type, here->values[column.number - 1],
                                                         here->nulls[column.number - 1]}
                                             : pg::Value{column.type.type, there->value(position),
                                                         there->is_null(position)}});
            }
            return std::optional{tables::record_of(values)};
        };
        show_({.table = plan_.label,
               .discrepancy = discrepancy,
               .key = plan_.label_columns().empty() ? std::nullopt : record(!there, plan_.label_columns()),
               .columns = columns,
               .here = here ? record(true, all_) : std::nullopt,
               .there = there ? record(false, all_) : std::nullopt});
    }

    MatchedTable& table_;
    const TablePlan& plan_;
    std::optional<std::int64_t> row_limit_;
    const std::function<void(const DifferingRow&)>& show_;
    LocatedRows located_;
    RowComposer composer_;
    Positions all_;
    store::RowCounts counts_;
};

} // namespace

ImportStep showing_differences(std::optional<std::int64_t> row_limit,
                               std::function<void(const DifferingRow&)> show) {
    return [row_limit, show = std::move(show)](const ImportPlan& plan, TargetLocks& locks,
                                               const RowSource& source) {
        const pg::ReadOnly read_only;
        const HeldOpen held{plan};
        Comparisons comparisons{plan, source, locks};
        std::vector<ImportedTable> results;
        for (const Target& target : plan.targets) {
            auto rows = std::make_unique<ReceivedRows>(target);
            const Scope scope = comparisons.start_table(target);
            rows->keep(source.feed, source.encoding);
            end_table(*rows, scope, source, plan);
            store::RowCounts counts;
            {
                MatchedTable matched{*rows};
                match_rows(matched, scope);
                counts = TableDiff{matched, row_limit, show}.run();
            }
            counts.skipped = (scope.difference ? scope.difference->unchanged : 0) + rows->count() -
                             counts.created - counts.updated;
            rows->discard();
            results.push_back({counts, std::move(rows)});
        }
        return results;
    };
}

} // namespace peersync::receive
