#include "receive/plain/row_hashes.hpp"

#include "base/text.hpp"
#include "tables/schema/types.hpp"

#include <sodium.h>

extern "C" {
#include <catalog/pg_type.h>
#include <port/pg_bswap.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

/// hashint8extended() would fold the number to 32 bits first, whereas all 64 bits of a seed count.
std::string mixed_sql(const std::string& number, std::int32_t seed) {
    return fmt::format("pg_catalog.hashint4extended({}, {})", seed, number);
}

std::string send_function_of(Oid type) {
    return pg::call([&] {
        Oid function = InvalidOid;
        bool is_varlena = false;
        getTypeBinaryOutputInfo(type, &function, &is_varlena);
        return get_func_name(function);
    });
}

/// Returns SQL for 64 bits that depend on every detail of a value. The binary form would do for all types,
/// but takes twice as long as the shorter ways.
std::string value_hash_sql(const std::string& value, Oid type, std::int32_t seed, bool shares_encoding) {
    const std::string typed =
        fmt::format("({})::pg_catalog.{}", value, always_quoted(tables::portable_name(type).value()));
    if (tables::is_integer(type)) {
        return mixed_sql(fmt::format("({})::pg_catalog.int8", value), seed);
    }
    if (type == UUIDOID) {
        return fmt::format("pg_catalog.uuid_hash_extended({}, {})", typed, seed);
    }
    const bool is_text = tables::are_interchangeable(type, TEXTOID);
    if (type == NUMERICOID || (shares_encoding && (is_text || type == JSONOID || type == JSONBOID))) {
        return fmt::format(R"(pg_catalog.hashtextextended({}::pg_catalog.text COLLATE pg_catalog."C", {}))",
                           typed, seed);
    }
    // Only the hash of an array can be called for a bytea.
    return fmt::format("pg_catalog.hash_array_extended(ARRAY[pg_catalog.{}({})], {})", send_function_of(type),
                       typed, seed);
}

} // namespace

std::vector<std::int32_t> new_seeds(const ServerQuery& query) {
    std::vector<std::int32_t> seeds(query.request().columns.size());
    std::ranges::generate(seeds, [] { return static_cast<std::int32_t>(randombytes_random() >> 1U); });
    return seeds;
}

RowHashes::RowHashes(const ServerQuery& query, const std::vector<std::string>& values,
                     const std::vector<std::int32_t>& seeds, bool shares_encoding) {
    std::vector<std::string> hashes;
    std::vector<std::string> key_hashes;
    for (std::size_t position = 0; position < values.size(); ++position) {
        const wire::ColumnDescription& column = query.column(position);
        const Oid type = query.request().columns[position].is_binary
                             ? tables::portable_type_named(column.portable_type.value())
                             : TEXTOID;
        hashes.push_back(fmt::format(
            "COALESCE({}, 0)", value_hash_sql(values[position], type, seeds[position], shares_encoding)));
        if (std::ranges::count(query.table().description.primary_key, column.name) > 0) {
            key_hashes.push_back(hashes.back());
        }
    }
    constexpr std::string_view exclusive_or = " OPERATOR(pg_catalog.#) ";
    // Without the last mixing, two rows of a group could trade a value and leave its sum as it was.
    digest_ = mixed_sql(joined(hashes, exclusive_or), seeds.at(0));
    key_hash_ = key_hashes.empty() ? digest_ : joined(key_hashes, exclusive_or);
}

std::string RowHashes::select_list(std::uint64_t count) const {
    return fmt::format("{} AS g, {} AS d", group_sql(count), digest_);
}

std::string RowHashes::is_among(const Groups& groups, std::uint64_t count) const {
    constexpr std::size_t listed_bits_per_group = 40;
    if (count > listed_bits_per_group * groups.size()) {
        std::vector<std::string> numbers(groups.size());
        std::ranges::transform(groups, numbers.begin(),
                               [](std::uint32_t group) { return std::to_string(group); });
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
    return fmt::format(R"(pg_catalog.get_bit(E'\\x{}'::pg_catalog.bytea, {})::pg_catalog.bool)", hex,
                       group_sql(count));
}

std::string RowHashes::group_sql(std::uint64_t count) const {
    return fmt::format("pg_catalog.int8and({}, {})::pg_catalog.int4", key_hash_, count - 1);
}

std::string sums_sql(const std::string& rows) {
    return fmt::format(
        "SELECT pg_catalog.string_agg(pg_catalog.int4send(g) OPERATOR(pg_catalog.||) pg_catalog.int4send(n)"
        " OPERATOR(pg_catalog.||) pg_catalog.int8send(s), NULL::pg_catalog.bytea)"
        " FROM (SELECT g, pg_catalog.count(*)::pg_catalog.int4 AS n,"
        " pg_catalog.numeric_mod(pg_catalog.sum(d), 9223372036854775807)::pg_catalog.int8 AS s"
        " FROM ({}) AS digested GROUP BY g) AS summed",
        rows);
}

GroupSums sums_in(std::string_view packed) {
    GroupSums sums(packed.size() / sizeof(GroupSum));
    std::copy_n(packed.data(), sums.size() * sizeof(GroupSum), reinterpret_cast<char*>(sums.data()));
    for (GroupSum& sum : sums) {
        sum = {pg_ntoh32(sum.group), pg_ntoh32(sum.rows), pg_ntoh64(sum.sum)};
    }
    std::ranges::sort(sums, {}, &GroupSum::group);
    return sums;
}

} // namespace peersync::receive
