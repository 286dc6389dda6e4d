#include "receive/match/snapshot_check.hpp"

#include "receive/match/row_digests.hpp"

namespace peersync::receive {

void require_snapshot_to_be_current(const Target& target, const Scope& scope, pg::RowStore& incoming) {
    const TablePlan& plan = target.plan;
    const bool has_key = plan.matching != Matching::by_whole_row;
    const bool reads_scope = !has_key || scope.difference || target.options.strategy == Strategy::mirror;
    const std::vector<pg::ColumnType> types = locator_types(target);
    const std::vector<std::size_t> in_pair = columns_from(1, types.size());
    const std::vector<std::size_t> in_row = columns_from(0, types.size());
    RowDigests digests{types};

    // A sum of digests does not depend on the order of the rows.
    const auto fingerprint = [&](pg::Sees sees) {
        RowDigests::Digest sum{};
        const auto add = [&](const RowDigests::Digest& digest) {
            sum = {sum[0] + digest[0], sum[1] + digest[1]};
        };
        if (has_key) {
            for_each_match(target, incoming, sees,
                           [&](const pg::RowView& pair) { add(digests.of(pair, in_pair)); });
        }
        if (reads_scope) {
            pg::Select select = select_in_scope(
                target, !has_key && plan.exceeds_filter ? Filter{} : scope.filter, locator_sql(target));
            select.sees = sees;
            for_each_row(select, [&](const pg::RowView& row) { add(digests.of(row, in_row)); });
        }
        return sum;
    };
    if (fingerprint(pg::Sees::own_snapshot) != fingerprint(pg::Sees::latest)) {
        throw Error{Reason::concurrent_change,
                    "could not serialize access due to a concurrent change of table \"{}\"", plan.label}
            .with_detail("Rows that the pull goes by have changed since this transaction took its snapshot.")
            .with_hint("Run the transaction again.");
    }
}

} // namespace peersync::receive
