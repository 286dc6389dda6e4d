#include "receive/steps/ranges.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/relation.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <partitioning/partbounds.h>
#include <partitioning/partdesc.h>
#include <utils/partcache.h>
}

namespace peersync::receive {
namespace {

using wire::Condition;
using wire::Operator;

/// Beyond this, neighbouring partitions share a step. Each request costs time for every partition of the
/// table.
constexpr int max_partition_groups = 50;

bool is_text(const ColumnPlan& column) {
    return column.target.type.collation != InvalidOid;
}

bool means_the_same_on_both_sites(const ColumnPlan& column) {
    constexpr std::array types{INT2OID, INT4OID,      INT8OID,        NUMERICOID, UUIDOID,
                               DATEOID, TIMESTAMPOID, TIMESTAMPTZOID, TEXTOID,    VARCHAROID};
    const pg::ColumnType ours = tables::base_of(column.target.type);
    const Oid theirs = tables::portable_type_named(column.source.portable_type.value_or(""));
    return !column.constant && std::ranges::count(types, ours.type) > 0 &&
           tables::are_interchangeable(theirs, ours.type) &&
           pg::is_deterministic(column.target.type.collation);
}

Condition compared(const ColumnPlan& column, Operator op, const std::vector<std::string>& values) {
    Condition condition{.op = op, .column = column.target.name};
    for (const std::string& value : values) {
        condition.values.push_back({value});
    }
    return condition;
}

Condition or_null(const ColumnPlan& column, Condition condition) {
    if (column.target.not_null && !column.source.nullable) {
        return condition;
    }
    return {.op = Operator::any, .operands = {std::move(condition), compared(column, Operator::is_null, {})}};
}

/// Returns the range below the first cut, those between cuts, and the range from the last cut on.
std::vector<Condition> ranges_between(const ColumnPlan& column, const std::vector<std::string>& cuts) {
    std::vector<Condition> ranges(cuts.size() + 1);
    for (std::size_t i = 0; i < cuts.size(); ++i) {
        const Condition below = compared(column, Operator::lt, {cuts[i]});
        ranges[i].operands.push_back(i == 0 ? or_null(column, below) : below);
        ranges[i + 1].operands.push_back(compared(column, Operator::ge, {cuts[i]}));
    }
    return ranges;
}

/// The bounds of a table's own partitions, in the first column of its partition key.
class PartitionBounds {
public:
    PartitionBounds(const PartitionDescData& partitions, Oid type)
        : bounds_{*partitions.boundinfo}, type_{type},
          group_size_{(partitions.nparts + max_partition_groups - 1) / max_partition_groups} {}

    [[nodiscard]] std::vector<Condition> ranges(const ColumnPlan& column) const {
        std::vector<std::string> cuts;
        // The first bound is where the first partition begins, and the last where the last one ends.
        for (int i = group_size_; i < bounds_.ndatums - 1; i += group_size_) {
            if (bounds_.kind[i][0] == PARTITION_RANGE_DATUM_VALUE &&
                (cuts.empty() || cuts.back() != text_at(i))) {
                cuts.push_back(text_at(i));
            }
        }
        return ranges_between(column, cuts);
    }

    /// The last condition takes all values that the others do not list.
    [[nodiscard]] std::vector<Condition> lists(const ColumnPlan& column) const {
        std::map<int, std::vector<std::string>> groups;
        for (int i = 0; i < bounds_.ndatums; ++i) {
            groups[bounds_.indexes[i] / group_size_].push_back(text_at(i));
        }
        if (groups.size() < 2) {
            return {Condition{}};
        }
        groups.erase(std::prev(groups.end()));
        std::vector<Condition> lists;
        std::vector<std::string> listed;
        for (const auto& [group, values] : groups) {
            lists.push_back(compared(column, Operator::in, values));
            listed.insert(listed.end(), values.begin(), values.end());
        }
        lists.push_back(or_null(
            column, {.op = Operator::negation, .operands = {compared(column, Operator::in, listed)}}));
        return lists;
    }

private:
    [[nodiscard]] std::string text_at(int position) const {
        const pg::CanonicalText canonical;
        return pg::Value{type_, bounds_.datums[position][0], false}.as<std::string>();
    }

    const PartitionBoundInfoData& bounds_;
    Oid type_;
    int group_size_;
};

template <class Test>
const ColumnPlan* first_match_column(const TablePlan& plan, Test test) {
    const auto found = std::ranges::find_if(plan.match_columns, [&](std::size_t position) {
        return means_the_same_on_both_sites(plan.columns[position]) && test(plan.columns[position]);
    });
    return found == plan.match_columns.end() ? nullptr : &plan.columns[*found];
}

/// Returns one condition that is true unless the bounds can be put as conditions by which PostgreSQL prunes.
std::vector<Condition> partition_ranges(const TablePlan& plan) {
    const pg::OpenRelation table{plan.target, AccessShareLock};
    if (table.kind() != RELKIND_PARTITIONED_TABLE) {
        return {Condition{}};
    }
    const PartitionKeyData* key = pg::call(RelationGetPartitionKey, table.get());
    const ColumnPlan* column = first_match_column(
        plan, [&](const ColumnPlan& candidate) { return candidate.target.number == key->partattrs[0]; });
    const PartitionDescData* partitions = pg::call(RelationGetPartitionDesc, table.get(), true);
    if (column == nullptr || partitions->nparts < 2 || key->strategy == PARTITION_STRATEGY_HASH) {
        return {Condition{}};
    }
    const PartitionBounds bounds{*partitions, column->target.type.type};
    if (key->strategy == PARTITION_STRATEGY_LIST) {
        return bounds.lists(*column);
    }
    return is_text(*column) ? std::vector{Condition{}} : bounds.ranges(*column);
}

} // namespace

std::vector<Condition> ranges_of(const TablePlan& plan, SteppedPeer& peer, std::int64_t rows) {
    std::vector<Condition> ranges = partition_ranges(plan);
    const ColumnPlan* column = first_match_column(plan, [](const ColumnPlan& candidate) {
        return !candidate.source.is_masked && (!is_text(candidate) || pg::database_encoding() == "UTF8");
    });
    // A sender that hides rows gives no estimate.
    if (column != nullptr && (plan.expected_rows == 0 || plan.expected_rows > rows)) {
        const wire::CutsRequest request{plan.source_name, column->source.name, rows,
                                        std::exchange(ranges, {})};
        const wire::Cuts cuts = peer.cuts(request);
        for (std::size_t i = 0; i < cuts.size(); ++i) {
            for (Condition& piece : ranges_between(*column, cuts[i])) {
                piece.operands.push_back(request.ranges[i]);
                ranges.push_back(std::move(piece));
            }
        }
    }
    return ranges.size() > 1 ? ranges : std::vector<Condition>{};
}

} // namespace peersync::receive
