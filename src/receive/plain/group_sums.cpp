#include "receive/plain/group_sums.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/plain/row_hashes.hpp"
#include "store/history/progress.hpp"
#include "tables/schema/source.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

constexpr std::int64_t rows_per_first_group = 12;
/// No answer has more groups than this, which bounds the memory on both sides.
constexpr std::uint64_t max_groups = std::uint64_t{1} << 20U;
/// With so many groups, few keys share one.
constexpr std::uint64_t group_for_each_key = std::uint64_t{1} << 31U;

Groups differing_groups(const GroupSums& ours, const GroupSums& theirs) {
    GroupSums unmatched;
    std::ranges::set_symmetric_difference(ours, theirs, std::back_inserter(unmatched));
    Groups groups(unmatched.size());
    std::ranges::transform(unmatched, groups.begin(), &GroupSum::group);
    groups.erase(std::unique(groups.begin(), groups.end()), groups.end());
    return groups;
}

std::int64_t rows_in(const GroupSums& sums) {
    return std::accumulate(sums.begin(), sums.end(), std::int64_t{0},
                           [](std::int64_t rows, const GroupSum& sum) { return rows + sum.rows; });
}

std::int64_t rows_in(GroupSums sums, const Groups& groups) {
    std::erase_if(sums, [&](const GroupSum& sum) { return !std::ranges::binary_search(groups, sum.group); });
    return rows_in(sums);
}

std::vector<std::string> values_there(const ServerQuery& query) {
    std::vector<std::string> values;
    for (std::size_t position = 0; position < query.request().columns.size(); ++position) {
        values.push_back(query.value_sql(position));
    }
    return values;
}

std::vector<std::string> values_here(const TablePlan& plan) {
    std::vector<std::string> values;
    for (const ColumnPlan& column : plan.sent_columns()) {
        const std::string name = pg::quoted(column.target.name);
        values.push_back(column.form == tables::Form::binary
                             ? name
                             : printed_sql(name, tables::base_of(column.target.type).type == XMLOID));
    }
    return values;
}

bool has_printed_columns(const wire::TableRequest& request) {
    return !std::ranges::all_of(request.columns, &wire::ColumnRequest::is_binary);
}

class GroupComparison {
public:
    GroupComparison(ServerLink& link, const ServerQuery& query, const Target& target)
        : link_{link}, query_{query}, target_{target}, encoding_{pg::prepare_encoding(link.encoding())},
          seeds_{new_seeds(query)}, here_{query, values_here(target.plan), seeds_, link.shares_encoding()},
          there_{query, values_there(query), seeds_, link.shares_encoding()},
          needs_locators_{target.options.strategy == Strategy::mirror ||
                          target.plan.matching == Matching::by_whole_row} {}

    std::optional<DifferingRows> run(TargetLocks& locks) {
        const std::uint64_t first_count = first_group_count();
        ask_for_sums(first_count, "true");
        GroupSums ours = own_sums(first_count, "true");
        const GroupSums theirs = their_sums(first_count);
        if (ours != theirs && needs_locators_ && locks.are_writers_still_to_be_locked_out()) {
            locks.lock_writers_out();
            ours = own_sums(first_count, "true");
        }
        const Groups first = differing_groups(ours, theirs);
        const std::int64_t senders_rows = rows_in(theirs);
        if (first.empty()) {
            return DifferingRows{{senders_rows, senders_rows, no_locators()}, "false"};
        }
        // Once nearly every group differs, so do too many rows for a second look to pay.
        constexpr std::size_t always_worth_it = 100;
        if (first.size() > std::max(always_worth_it, first_count - first_count / 50)) {
            return std::nullopt;
        }

        const auto candidates =
            static_cast<std::uint64_t>(std::max(rows_in(ours, first), rows_in(theirs, first)));
        const std::uint64_t count =
            candidates <= max_groups
                ? group_for_each_key
                : std::min(group_for_each_key, first_count * std::bit_floor(max_groups / first.size()));
        ask_for_sums(count, there_.is_among(first, first_count));
        ours = own_sums(count, here_.is_among(first, first_count));
        const GroupSums their_keys = their_sums(count);
        const Groups differing = differing_groups(ours, their_keys);
        return DifferingRows{{senders_rows - rows_in(their_keys, differing), senders_rows,
                              locators_among(here_.is_among(differing, count))},
                             there_.is_among(differing, count)};
    }

private:
    [[nodiscard]] pg::Select select_here(std::string_view select_list, const std::string& condition) const {
        pg::Select select = select_in_scope(target_, query_.request().filter, select_list);
        select.sql += " AND " + condition;
        return select;
    }

    /// Runs queries on the target, in which values have the same binary and printed forms as on the server.
    void read_here(const std::function<void()>& read) const {
        const auto in_servers_forms = [&] {
            const pg::ActingAs reader = target_.rights.for_reading();
            const pg::LocalSettings settings;
            // The planner cannot tell how few the groups are, and would sort whole rows.
            settings.set("enable_sort", "off");
            settings.set("enable_nestloop", "off");
            settings.set("jit", "off");
            const pg::BinaryEncoding binary{encoding_};
            std::optional<pg::CanonicalText> canonical;
            if (has_printed_columns(query_.request())) {
                canonical.emplace();
            }
            read();
        };
        if (are_many_partitions(target_.plan.partitions)) {
            // An address stays true only as long as its partition stays locked.
            pg::read_without_keeping_locks(in_servers_forms,
                                           needs_locators_ ? target_.plan.partitions : std::vector<Oid>{});
        } else {
            in_servers_forms();
        }
    }

    [[nodiscard]] std::uint64_t first_group_count() const {
        std::int64_t rows = 0;
        read_here([&] { rows = pg::Cursor{select_here("", "true")}.estimated_rows(); });
        rows = query_.request().filter ? rows : std::max(rows, query_.table().description.row_count);
        return std::bit_floor(std::clamp<std::uint64_t>(rows / rows_per_first_group, 1, max_groups));
    }

    void ask_for_sums(std::uint64_t count, const std::string& condition) {
        link_.send(sums_sql(query_.select(there_.select_list(count)) + " AND " + condition));
    }

    GroupSums their_sums(std::uint64_t count) {
        const std::vector<std::string> answer = link_.receive();
        GroupSums sums = answer.size() == 1 ? sums_in(answer.front()) : throw link_.malformed_answer();
        if (sums.size() > max_groups || (!sums.empty() && sums.back().group >= count)) {
            throw link_.malformed_answer();
        }
        return sums;
    }

    [[nodiscard]] GroupSums own_sums(std::uint64_t count, const std::string& condition) const {
        GroupSums sums;
        read_here([&] {
            pg::Select select = select_here(here_.select_list(count), condition);
            select.sql = sums_sql(select.sql);
            for_each_row(select, [&](const pg::RowView& row) {
                sums = row.nulls[0] ? GroupSums{}
                                    : sums_in(pg::Value{BYTEAOID, row.values[0], false}.as<pg::Bytes>().data);
            });
        });
        store::Progress::pass(rows_in(sums));
        return sums;
    }

    [[nodiscard]] std::unique_ptr<pg::RowStore> no_locators() const {
        return needs_locators_ ? std::make_unique<pg::RowStore>(locator_types(target_)) : nullptr;
    }

    [[nodiscard]] std::unique_ptr<pg::RowStore> locators_among(const std::string& condition) const {
        std::unique_ptr<pg::RowStore> locators = no_locators();
        if (locators) {
            read_here(
                [&] { pg::Cursor{select_here(locator_sql(target_), condition)}.drain_into(*locators); });
        }
        return locators;
    }

    ServerLink& link_;
    const ServerQuery& query_;
    const Target& target_;
    int encoding_;
    std::vector<std::int32_t> seeds_;
    RowHashes here_;
    RowHashes there_;
    /// The import needs to know which rows here the server has no equal of.
    bool needs_locators_;
};

} // namespace

std::optional<DifferingRows> compare_group_sums(ServerLink& link, const ServerQuery& query,
                                                const Target& target, TargetLocks& locks) {
    const wire::TableRequest& request = query.request();
    // Amounts have no one spelling.
    if (request.columns.empty() || std::ranges::any_of(request.columns, &wire::ColumnRequest::has_amounts)) {
        return std::nullopt;
    }
    // A policy here must not run under the settings in which values are printed.
    if (has_printed_columns(request)) {
        const pg::ActingAs reader = target.rights.for_reading();
        if (tables::hides_rows({target.plan.target})) {
            return std::nullopt;
        }
    }
    store::Progress::turn_to(target.position, store::Phase::comparing);
    // Like read_here(), the server is to hash the groups in memory. NULL sets its own values again.
    constexpr const char* planner_sql =
        "SELECT pg_catalog.set_config('enable_sort', {}, true), pg_catalog.set_config('work_mem', {}, true)";
    link.text(fmt::format(planner_sql, "'off'", "'32MB'"));
    std::optional<DifferingRows> found = GroupComparison{link, query, target}.run(locks);
    link.text(fmt::format(planner_sql, "NULL", "NULL"));
    store::Progress::expect(target.position, std::nullopt);
    return found;
}

} // namespace peersync::receive
