#include "receive/match/delta.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/match/matching.hpp"
#include "receive/match/rekeying.hpp"
#include "store/history/progress.hpp"
#include "tables/scan/digest_log.hpp"
#include "tables/scan/digest_set.hpp"
#include "tables/scan/row_hasher.hpp"
#include "tables/schema/describe.hpp"
#include "tables/schema/row_label.hpp"
#include "tables/schema/types.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

/// A comparison costs a round trip, in which a smaller table could have been sent.
constexpr std::int64_t bytes_worth_comparing = std::int64_t{256} * 1024;

struct LoggedRow {
    wire::Digest digest;
    pg::RowAddress address;
};

bool has_columns_of(const wire::Condition& filter, const std::vector<tables::Column>& columns) {
    return (filter.column.empty() || tables::find_column(columns, filter.column) != nullptr) &&
           std::ranges::all_of(filter.operands, [&](const wire::Condition& operand) {
               return has_columns_of(operand, columns);
           });
}

bool digests_tell_the_truth(const TablePlan& plan) {
    return std::ranges::all_of(plan.columns, [](const ColumnPlan& column) {
        return column.form == tables::Form::printed ||
               tables::are_interchangeable(tables::portable_type_named(column.source.portable_type.value()),
                                           tables::base_of(column.target.type).type);
    });
}

bool can_be_compared(const TableImport& table) {
    const TablePlan& plan = table.plan;
    // Among rows that stay behind, a key that arrives twice would go unnoticed; and a trigger could change a
    // row after it has been found equal.
    return (plan.matching == Matching::by_whole_row || plan.matches_are_distinct) &&
           digests_tell_the_truth(plan) &&
           !pg::FiringTriggers{plan.target, table.rights.triggers()}.any_fires &&
           (!plan.filter ||
            has_columns_of(*plan.filter, tables::columns_of(pg::OpenRelation{plan.target, NoLock})));
}

bool may_pay(const TableImport& table) {
    return tables::size_of(pg::OpenRelation{table.plan.target, NoLock}) >= bytes_worth_comparing &&
           !target_is_empty(table);
}

wire::Digest digest_of(const pg::RowView& row, tables::RowHasher& hasher, const TablePlan& plan) {
    try {
        return hasher(row);
    } catch (Error& error) {
        if (tables::is_fault_of_row(error)) {
            error.reason = Reason::inexact_value;
            error.add_detail(
                fmt::format(R"(It is in column "{}" of table "{}" here, which was being compared.)",
                            plan.columns.at(hasher.column_at_hand()).target.name, plan.label));
            error.hint = "Pull it with method => 'full'.";
        }
        throw;
    }
}

wire::Summary digest_rows(const TableImport& table, const std::string& encoding,
                          tables::DigestLog<LoggedRow>& log) {
    const TablePlan& plan = table.plan;
    std::vector<std::string> select_list{"tableoid", "ctid"};
    std::vector<tables::Column> columns;
    for (const ColumnPlan& column : plan.columns) {
        select_list.push_back(pg::quoted(column.target.name));
        columns.push_back(column.target);
    }
    tables::RowHasher hasher{columns, request_for(plan), pg::prepare_encoding(encoding)};
    wire::Summary summary;
    const pg::ActingAs reader = table.rights.for_reading();
    for (pg::Cursor rows{select_in_scope(plan, joined(select_list))}; const auto row = rows.next();) {
        const wire::Digest digest = digest_of({row->values + 2, row->nulls + 2}, hasher, plan);
        summary.add(digest);
        log.add({digest, pg::RowAddress::in(*row, 0)});
        store::Progress::pass(summary.rows());
    }
    return summary;
}

wire::SketchMessage answer_to(const wire::Summary& theirs, const wire::Summary& ours,
                              tables::DigestLog<LoggedRow>& log) {
    const std::int64_t difference = ours.estimate_difference(theirs);
    // A changed row makes two digests. Where about half the rows differ, the rest is not worth the sketch.
    constexpr std::int64_t always_worth_it = 1000;
    if (difference == 0 ||
        difference > std::clamp(theirs.rows(), always_worth_it, wire::Sketch::max_difference)) {
        return {.is_same = difference == 0};
    }
    wire::Sketch sketch = wire::Sketch::for_difference(difference);
    log.for_each([&](const LoggedRow& row) { sketch.add(row.digest); });
    return {.sketch = std::move(sketch)};
}

} // namespace

void choose_comparisons(const std::vector<TableImport*>& tables, Method method,
                        const std::optional<wire::ComparisonRequest>& comparison) {
    // New keys in one table change the rows of others that refer to it.
    if (method == Method::full ||
        std::ranges::any_of(tables, [](const TableImport* table) { return changes_keys(*table); })) {
        return;
    }
    for (TableImport* table : tables) {
        if (comparison && (method == Method::delta || may_pay(*table)) && can_be_compared(*table)) {
            table->plan.comparison = comparison;
        }
    }
}

void compare(TableImport& table, DeltaSender& sender, const std::string& encoding) {
    tables::DigestLog<LoggedRow> log;
    const wire::Summary ours = digest_rows(table, encoding, log);
    const wire::Summary theirs = sender.summary();
    wire::Verdict only_ours = sender.answer(answer_to(theirs, ours, log));
    if (!only_ours) {
        return;
    }
    table.unchanged = ours.rows() - static_cast<std::int64_t>(only_ours->size());
    table.promised = theirs.rows();
    table.differing = std::make_unique<pg::RowStore>(std::vector<pg::ColumnType>{{OIDOID}, {TIDOID}});
    tables::DigestSet wanted{std::move(*only_ours)};
    if (!wanted.empty()) {
        const pg::RowView address = pg::RowView::allocate(2);
        log.for_each([&](const LoggedRow& row) {
            if (wanted.take(row.digest)) {
                row.address.put(address, 0);
                table.differing->add(address);
            }
        });
    }
    if (!wanted.empty()) {
        throw Error{Reason::protocol_violation, "the sender names rows of table \"{}\" that are not here",
                    table.plan.label}
            .with_hint("Pull again, with method => 'full' if this repeats.");
    }
}

} // namespace peersync::receive
