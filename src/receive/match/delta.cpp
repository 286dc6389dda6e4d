#include "receive/match/delta.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/executor/partition_writer.hpp"
#include "receive/staging/incoming_row.hpp"
#include "store/history/progress.hpp"
#include "tables/scan/digest_log.hpp"
#include "tables/scan/digest_set.hpp"
#include "tables/scan/row_hasher.hpp"
#include "tables/schema/row_label.hpp"
#include "tables/schema/source.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// A comparison costs a round trip, in which a smaller table could have been sent.
constexpr std::int64_t bytes_worth_comparing = std::int64_t{256} * 1024;
/// About as many rows take that much space. A table that has never been analyzed is estimated below this.
constexpr std::int64_t rows_worth_comparing = 3000;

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

/// Returns whether the import needs to know which rows here the sender has no equal of.
bool needs_differing_rows(const Target& target) {
    return target.options.strategy == Strategy::mirror || target.plan.matching == Matching::by_whole_row;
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

tables::RowHasher hasher_for(const TablePlan& plan, const wire::TableRequest& request, int encoding) {
    std::vector<tables::Column> columns(plan.sent_columns().size());
    std::ranges::transform(plan.sent_columns(), columns.begin(), &ColumnPlan::target);
    return {columns, request, encoding};
}

/// The digests of the rows here that are in scope.
struct LocalDigests {
    LocalDigests(const Target& target, const Filter& filter, const wire::TableRequest& request,
                 int encoding) {
        const TablePlan& plan = target.plan;
        std::vector<std::string> select_list;
        for (const ColumnPlan& column : plan.columns) {
            select_list.push_back(pg::quoted(column.target.name));
        }
        if (target.is_direct) {
            select_list.push_back(locator_sql(target));
        }
        tables::RowHasher hasher = hasher_for(plan, request, encoding);
        const auto scan = [&] {
            const pg::ActingAs reader = target.rights.for_reading();
            pg::Cursor{select_in_scope(target, filter, joined(select_list))}.for_each(
                [&](const pg::RowView& row) {
                    const wire::Digest digest = digest_of(row, hasher, plan);
                    summary.add(digest);
                    log.add({digest, target.is_direct ? pg::RowAddress::in(row, plan.columns.size())
                                                      : pg::RowAddress{}});
                    store::Progress::pass(summary.rows());
                    return true;
                });
        };
        if (!are_many_partitions(plan.partitions)) {
            scan();
        } else {
            // An address stays true only as long as its partition stays locked.
            pg::read_without_keeping_locks(scan, needs_differing_rows(target) ? plan.partitions
                                                                              : std::vector<Oid>{});
        }
    }

    wire::Summary summary;
    tables::DigestLog<LoggedRow> log;
};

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

/// Throws unless the sender's verdict names only rows that are here. Adds their addresses to `addresses`, if
/// that is not null.
void check_verdict(const Target& target, const std::vector<wire::Digest>& only_here,
                   tables::DigestLog<LoggedRow>& log, pg::RowStore* addresses) {
    tables::DigestSet wanted{only_here};
    const pg::RowView address = pg::RowView::allocate(2);
    log.for_each([&](const LoggedRow& row) {
        if (wanted.take(row.digest) && addresses != nullptr) {
            row.address.put(address, 0);
            addresses->add(address);
        }
    });
    if (!wanted.empty()) {
        throw Error{Reason::protocol_violation, "the sender names rows of table \"{}\" that are not here",
                    target.plan.label}
            .with_hint("Pull again, with method => 'full' if this repeats.");
    }
}

/// Rows without addresses can only be found by digesting the table again.
void copy_rows_with_digests(const Target& target, const Filter& filter, tables::RowHasher&& hasher,
                            const std::vector<wire::Digest>& digests, pg::RowStore& copies) {
    const TablePlan& plan = target.plan;
    tables::DigestSet wanted{digests};
    const pg::RowView sent = pg::RowView::allocate(plan.columns.size());
    const pg::ActingAs reader = target.rights.for_reading();
    pg::Cursor{select_in_scope(target, filter, locator_sql(target))}.for_each([&](const pg::RowView& row) {
        for (std::size_t position = 0; position < plan.columns.size(); ++position) {
            sent.copy(position, row, plan.columns[position].target.number - 1);
        }
        if (wanted.take(digest_of(sent, hasher, plan))) {
            copies.add(row);
        }
        return !wanted.empty();
    });
    if (!wanted.empty() && !target.options.dry_run) {
        throw pg::changed_concurrently(plan.target);
    }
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

std::vector<bool> choose_comparisons(const std::vector<Target>& targets, Method method) {
    std::vector<bool> chosen(targets.size());
    // New keys in one table change the rows of others that refer to it.
    if (method != Method::full && std::ranges::none_of(targets, &Target::changes_keys)) {
        for (const Target& target : targets) {
            chosen[target.position] = (method == Method::delta || may_pay(target)) && can_be_compared(target);
        }
    }
    return chosen;
}

std::optional<Difference> compare(const Target& target, const Filter& filter,
                                  const wire::TableRequest& request, const std::string& encoding,
                                  DeltaSender& sender, TargetLocks& locks) {
    store::Progress::turn_to(target.position, store::Phase::comparing);
    const int encoding_id = pg::prepare_encoding(encoding);
    std::optional<LocalDigests> ours{std::in_place, target, filter, request, encoding_id};
    const wire::Summary theirs = sender.summary();
    if (locks.are_writers_still_to_be_locked_out() && needs_differing_rows(target) &&
        ours->summary.estimate_difference(theirs) != 0) {
        locks.lock_writers_out();
        ours.emplace(target, filter, request, encoding_id);
    }
    wire::Verdict only_here = sender.answer(answer_to(theirs, ours->summary, ours->log));
    store::Progress::expect(target.position, std::nullopt);
    if (!only_here) {
        return std::nullopt;
    }
    Difference difference{.unchanged = ours->summary.rows() - static_cast<std::int64_t>(only_here->size()),
                          .senders_rows = theirs.rows()};
    if (needs_differing_rows(target)) {
        difference.only_here = std::make_unique<pg::RowStore>(locator_types(target));
    }
    if (!only_here->empty()) {
        check_verdict(target, *only_here, ours->log, target.is_direct ? difference.only_here.get() : nullptr);
        if (difference.only_here && !target.is_direct) {
            copy_rows_with_digests(target, filter, hasher_for(target.plan, request, encoding_id), *only_here,
                                   *difference.only_here);
        }
    }
    return difference;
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
