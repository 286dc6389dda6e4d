#include "receive/plain/group_sums.hpp"

#include "base/text.hpp"
#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "store/history/progress.hpp"
#include "tables/schema/source.hpp"
#include "tables/schema/types.hpp"

#include <sodium.h>

#include <bit>
#include <numeric>

extern "C" {
#include <catalog/pg_type.h>
#include <port/pg_bswap.h>
}

namespace peersync::receive {
namespace {

constexpr std::int64_t rows_per_first_group = 12;
/// No answer has more groups than this, which bounds the memory on both sides.
constexpr std::uint64_t max_groups = std::uint64_t{1} << 20U;
/// With so many groups, few keys share one.
constexpr std::uint64_t group_for_each_key = std::uint64_t{1} << 31U;

struct GroupSum {
    std::uint32_t group;
    std::uint32_t rows;
    std::uint64_t sum;

    auto operator<=>(const GroupSum&) const = default;
};

using GroupSums = std::vector<GroupSum>;
using Groups = std::vector<std::uint32_t>;

/// Reads what RowHashes::sums_sql() gives, and sorts it.
GroupSums sums_in(std::string_view bytes) {
    GroupSums sums(bytes.size() / sizeof(GroupSum));
    std::copy_n(bytes.data(), sums.size() * sizeof(GroupSum), reinterpret_cast<char*>(sums.data()));
    for (GroupSum& sum : sums) {
        sum = {pg_ntoh32(sum.group), pg_ntoh32(sum.rows), pg_ntoh64(sum.sum)};
    }
    std::ranges::sort(sums);
    return sums;
}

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

/// Returns the type as which both sides digest a column. A record's binary form names the types of its
/// fields.
Oid digested_type(const ServerQuery& query, std::size_t position) {
    if (!query.request().columns[position].is_binary) {
        return TEXTOID;
    }
    const Oid type = tables::portable_type_named(query.column(position).portable_type.value());
    if (tables::is_integer(type)) {
        return INT8OID;
    }
    return tables::are_interchangeable(type, TEXTOID) ? TEXTOID : type;
}

/// The SQL with which one side digests its rows and puts them into groups.
class RowHashes {
public:
    /// `values` are that side's SQL for the requested columns.
    RowHashes(const ServerQuery& query, std::vector<std::string> values, std::int64_t seed,
              bool shares_encoding) {
        std::vector<std::string> key_hashes;
        for (std::size_t position = 0; position < values.size(); ++position) {
            const Oid type = digested_type(query, position);
            values[position] = fmt::format("({})::pg_catalog.{}", values[position],
                                           always_quoted(tables::portable_name(type).value()));
            if (std::ranges::count(query.table().description.primary_key, query.column(position).name) > 0) {
                key_hashes.push_back(quick_hash(values[position], type, position, shares_encoding));
            }
        }
        digest_ = hash_of(joined(values), seed);
        key_hash_ = key_hashes.empty() ? digest_ : joined(key_hashes, " OPERATOR(pg_catalog.#) ");
    }

    /// Returns the select list with each row's group among `count`, which is a power of two, and its digest.
    [[nodiscard]] std::string select_list(std::uint64_t count) const {
        return fmt::format("{} AS g, {} AS d", group_sql(count), digest_);
    }

    /// Returns the query that packs the sums of such rows into one value.
    static std::string sums_sql(const std::string& rows) {
        return fmt::format(
            "SELECT pg_catalog.string_agg(pg_catalog.int4send(g) OPERATOR(pg_catalog.||) "
            "pg_catalog.int4send(n)"
            " OPERATOR(pg_catalog.||) pg_catalog.int8send(s), NULL::pg_catalog.bytea)"
            " FROM (SELECT g, pg_catalog.count(*)::pg_catalog.int4 AS n,"
            " pg_catalog.numeric_mod(pg_catalog.sum(d), 9223372036854775807)::pg_catalog.int8 AS s"
            " FROM ({}) AS digested GROUP BY g) AS summed",
            rows);
    }

    /// Returns the condition that a row is in one of these groups.
    [[nodiscard]] std::string is_among(const Groups& groups, std::uint64_t count) const {
        constexpr std::size_t listed_bits_per_group = 40;
        if (count > listed_bits_per_group * groups.size()) {
            std::vector<std::string> numbers(groups.size());
            std::ranges::transform(groups, numbers.begin(), [](auto group) { return std::to_string(group); });
            return fmt::format(
                "{} OPERATOR(pg_catalog.=) ANY (SELECT pg_catalog.unnest('{{{}}}'::pg_catalog.int4[]))",
                group_sql(count), joined(numbers, ","));
        }
        std::vector<unsigned char> bitmap(count / 8 + 1);
        for (const std::uint32_t group : groups) {
            bitmap.at(group / 8) |= 1U << (group % 8);
        }
        std::string hex(2 * bitmap.size(), ' ');
        sodium_bin2hex(hex.data(), hex.size() + 1, bitmap.data(), bitmap.size());
        return fmt::format("pg_catalog.get_bit(E'\\\\x{}'::pg_catalog.bytea, {})::pg_catalog.bool", hex,
                           group_sql(count));
    }

private:
    /// Unlike the types' own hashes, this one tells apart values that are equal yet differ, as 1.0 and 1.00
    /// do.
    static std::string hash_of(const std::string& values, std::int64_t seed) {
        return fmt::format("pg_catalog.hash_array_extended(ARRAY[pg_catalog.record_send(ROW({}))], {})",
                           values, seed);
    }

    /// Any hash will do for a key, as long as the same value has the same one on both sides.
    static std::string quick_hash(const std::string& value, Oid type, std::size_t seed,
                                  bool shares_encoding) {
        std::string hash = hash_of(value, static_cast<std::int64_t>(seed));
        if (type == INT8OID || type == UUIDOID) {
            hash = fmt::format("pg_catalog.{}({}, {})",
                               type == INT8OID ? "hashint8extended" : "uuid_hash_extended", value, seed);
        } else if (type == TEXTOID && shares_encoding) {
            hash = fmt::format(R"(pg_catalog.hashtextextended({} COLLATE pg_catalog."C", {}))", value, seed);
        }
        // The column may allow NULL here.
        return fmt::format("COALESCE({}, 0)", hash);
    }

    [[nodiscard]] std::string group_sql(std::uint64_t count) const {
        return fmt::format("pg_catalog.int8and({}, {})::pg_catalog.int4", key_hash_, count - 1);
    }

    std::string digest_;
    std::string key_hash_;
};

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

std::int64_t new_seed() {
    std::uint64_t seed = 0;
    randombytes_buf(&seed, sizeof seed);
    return static_cast<std::int64_t>(seed >> 1U);
}

class GroupComparison {
public:
    GroupComparison(ServerLink& link, const ServerQuery& query, const Target& target, std::int64_t seed)
        : link_{link}, query_{query}, target_{target}, encoding_{pg::prepare_encoding(link.encoding())},
          here_{query, values_here(target.plan), seed, link.shares_encoding()},
          there_{query, values_there(query), seed, link.shares_encoding()},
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
        link_.send(RowHashes::sums_sql(query_.select(there_.select_list(count)) + " AND " + condition));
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
            select.sql = RowHashes::sums_sql(select.sql);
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
    std::optional<DifferingRows> found = GroupComparison{link, query, target, new_seed()}.run(locks);
    link.text(fmt::format(planner_sql, "NULL", "NULL"));
    store::Progress::expect(target.position, std::nullopt);
    return found;
}

} // namespace peersync::receive
