#include "receive/match/local_digests.hpp"

#include "pg/core/text_forms.hpp"
#include "pg/executor/partition_writer.hpp"
#include "store/history/progress.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/row_label.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

std::vector<tables::Column> compared_columns(const TablePlan& plan) {
    std::vector<tables::Column> columns(plan.sent_columns().size());
    std::ranges::transform(plan.sent_columns(), columns.begin(), &ColumnPlan::target);
    return columns;
}

} // namespace

bool needs_differing_rows(const Target& target) {
    return target.options.strategy == Strategy::mirror || target.plan.matching == Matching::by_whole_row;
}

LocalDigests::LocalDigests(const Target& target, const Filter& filter, const wire::TableRequest& request,
                           const std::string& encoding, std::int64_t connection_id)
    : target_{target}, filter_{filter}, hasher_{compared_columns(target.plan), request,
                                                pg::prepare_encoding(encoding)},
      digests_{{.source = {target.plan.target},
                .filter = scope_of(target, filter),
                .columns = tables::names_of(compared_columns(target.plan)),
                .request = request,
                .encoding = encoding,
                .digest_of = [this](const pg::RowView& row) { return digest_of(row); },
                .has_addresses = target.is_direct,
                .sees = target.sees,
                .connection_id = connection_id}} {
    store::Progress::turn_to(target.position, store::Phase::comparing);
    const auto read = [&] {
        const pg::ActingAs reader = target.rights.for_reading();
        digests_.read(store::Progress::reach);
    };
    if (!are_many_partitions(target.plan.partitions)) {
        read();
    } else {
        // An address stays true only as long as its partition stays locked.
        pg::read_without_keeping_locks(read, needs_differing_rows(target) ? target.plan.partitions
                                                                          : std::vector<Oid>{});
    }
}

std::unique_ptr<pg::RowStore> LocalDigests::locate(tables::Digests& wanted) {
    auto locators = std::make_unique<pg::RowStore>(locator_types(target_));
    if (!digests_.locate(wanted, target_.is_direct ? locators.get() : nullptr)) {
        return nullptr;
    }
    if (!target_.is_direct) {
        copy_rows(wanted, *locators);
    }
    return locators;
}

wire::Digest LocalDigests::digest_of(const pg::RowView& row) {
    try {
        return hasher_(row);
    } catch (Error& error) {
        if (tables::is_fault_of_row(error)) {
            error.reason = Reason::inexact_value;
            error.add_detail(fmt::format(
                R"(It is in column "{}" of table "{}" here, which was being compared.)",
                target_.plan.columns.at(hasher_.column_at_hand()).target.name, target_.plan.label));
            error.hint = "Pull it with method => 'full'.";
        }
        throw;
    }
}

/// Rows without addresses can only be found by digesting the table again.
void LocalDigests::copy_rows(tables::Digests& wanted, pg::RowStore& copies) {
    const TablePlan& plan = target_.plan;
    const pg::RowView sent = pg::RowView::allocate(plan.columns.size());
    const pg::ActingAs reader = target_.rights.for_reading();
    const bool has_all = tables::takes_all(wanted, [&](tables::DigestSet& some) {
        pg::Cursor{select_in_scope(target_, filter_, locator_sql(target_))}.for_each(
            [&](const pg::RowView& row) {
                for (std::size_t position = 0; position < plan.columns.size(); ++position) {
                    sent.copy(position, row, plan.columns[position].target.number - 1);
                }
                if (some.take(digest_of(sent))) {
                    copies.add(row);
                }
                return !some.empty();
            });
    });
    if (!has_all && !target_.options.dry_run) {
        throw pg::changed_concurrently(plan.target);
    }
}

} // namespace peersync::receive
