#include "receive/match/delta.hpp"

#include "pg/core/text_forms.hpp"
#include "receive/match/local_digests.hpp"
#include "receive/staging/incoming_row.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// A comparison costs a round trip, in which a smaller table could have been sent.
constexpr std::int64_t bytes_worth_comparing = std::int64_t{256} * 1024;
/// About as many rows take that much space. A table that has never been analyzed is estimated below this.
constexpr std::int64_t rows_worth_comparing = 3000;

bool has_columns_of(const wire::Condition& filter, const std::vector<tables::Column>& columns) {
    return (filter.column.empty() || tables::find_column(columns, filter.column) != nullptr) &&
           std::ranges::all_of(filter.operands, [&](const wire::Condition& operand) {
               return has_columns_of(operand, columns);
           });
}

bool digests_tell_the_truth(const TablePlan& plan) {
    return std::ranges::all_of(plan.sent_columns(), [](const ColumnPlan& column) {
        return column.form == tables::Form::printed ||
               tables::are_interchangeable(tables::portable_type_named(column.source.portable_type.value()),
                                           tables::base_of(column.target.type).type);
    });
}

bool can_be_compared(const Target& target) {
    const TablePlan& plan = target.plan;
    // Among rows that stay behind, a key that arrives twice would go unnoticed; and a trigger could change a
    // row after it has been found equal.
    return (plan.matching == Matching::by_whole_row || plan.matches_are_distinct) &&
           digests_tell_the_truth(plan) && !target.triggers.any_fires &&
           (!plan.filter ||
            has_columns_of(*plan.filter, tables::columns_of(pg::OpenRelation{plan.target, NoLock})));
}

bool may_pay(const Target& target) {
    const TablePlan& plan = target.plan;
    const bool sends_few_rows = plan.expected_rows > 0 && plan.expected_rows < rows_worth_comparing;
    if (sends_few_rows && are_many_partitions(plan.partitions) && !needs_differing_rows(target)) {
        return false;
    }
    // Only the sender can say how large a table is that an extension keeps elsewhere.
    const bool is_large = target.is_direct ? stored_bytes_of(plan) >= bytes_worth_comparing : !sends_few_rows;
    return is_large && !is_known_to_be_empty(target);
}

void follow_addresses(const Target& target, pg::RowStore& addresses, pg::RowStore& locators) {
    pg::RowFetcher fetcher{target.plan.target};
    const pg::Memory scratch;
    for (addresses.rewind(); const auto address = addresses.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        if (const auto row = fetcher.fetch(pg::RowAddress::in(*address, 0))) {
            row->address.put(*address, 0);
            locators.add(*address);
        }
    }
}

void follow_keys(const Target& target, pg::RowStore& copies, pg::RowStore& locators) {
    const TablePlan& plan = target.plan;
    pg::RowStore keys{incoming_types(plan)};
    const pg::RowView key = pg::RowView::allocate(keys.shape()->natts);
    std::fill_n(key.nulls, keys.shape()->natts, true);
    for (copies.rewind(); const auto copy = copies.next();) {
        key.set(IncomingRow::ordinal_column, Int64GetDatum(keys.size()));
        for (const std::size_t position : plan.match_columns) {
            key.copy(IncomingRow::first_value + position, *copy, plan.columns[position].target.number - 1);
        }
        keys.add(key);
    }
    for_each_match(target, keys, target.sees, [&](const pg::RowView& pair) {
        locators.add({pair.values + 1, pair.nulls + 1});
    });
}

} // namespace

std::vector<std::optional<wire::ComparisonRequest>> choose_comparisons(const std::vector<Target>& targets,
                                                                       Method method, const Peer& peer) {
    std::vector<std::optional<wire::ComparisonRequest>> chosen(targets.size());
    // The ranges of a job in steps are others each time.
    const bool comes_again =
        method != Method::rescan &&
        std::ranges::none_of(targets, [](const Target& target) { return target.plan.range.has_value(); });
    std::optional<wire::ComparisonRequest> comparison =
        peer.comparison(comes_again ? Remember::yes : Remember::no);
    // Bytes without an encoding may have no UTF-8 form to digest.
    if (comparison && !comparison->shares_encoding && pg::database_encoding() == "SQL_ASCII") {
        return chosen;
    }
    // New keys in one table change the rows of others that refer to it.
    if (!comparison || method == Method::full || std::ranges::any_of(targets, &Target::changes_keys)) {
        return chosen;
    }
    for (const Target& target : targets) {
        if ((method != Method::automatic || may_pay(target)) && can_be_compared(target)) {
            chosen[target.position] = comparison;
        }
        // A trigger may change later tables, which must therefore be compared after it has fired.
        if (target.triggers.any_fires && comparison->round) {
            ++*comparison->round;
        }
    }
    return chosen;
}

// Another table's trigger, or a transaction that the import gave way to, may have updated a row since.
void find_differing_rows(const Target& target, const Difference& difference, pg::RowStore& locators) {
    if (target.is_direct) {
        follow_addresses(target, *difference.only_here, locators);
    } else if (target.plan.matching != Matching::by_whole_row) {
        follow_keys(target, *difference.only_here, locators);
    } else {
        pg::Cursor{{.sql = "TABLE copies", .stores = {{"copies", difference.only_here.get()}}}}.drain_into(
            locators);
    }
}

} // namespace peersync::receive
