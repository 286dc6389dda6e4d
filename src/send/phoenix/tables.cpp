#include "send/phoenix/tables.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/core/transaction.hpp"
#include "send/gate/approval.hpp"
#include "send/gate/quota_reservation.hpp"
#include "send/offer/locked_tables.hpp"
#include "tables/schema/types.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using wire::Json;

constexpr std::int64_t max_checksum_rows = 10'000;

/// Reads with the connection's rights, and lets the result out only if the policy still holds afterwards.
template <class Read>
auto from_offer(Gate& gate, Read read) {
    return in_export_snapshot(gate.connection(), [&] {
        auto result = read(Offer{gate.connection()});
        gate.recheck();
        return result;
    });
}

std::string base_type_of(const wire::ColumnDescription& column) {
    const Oid base = tables::portable_type_named(column.portable_type.value_or(""));
    return base == InvalidOid ? column.type : pg::type_name(base, column.modifier);
}

std::optional<std::string> checksum_of(const Offer& offer, const policy::TableName& name) {
    const Oid table = offer.table_named(name);
    std::vector<std::string> columns;
    std::ranges::transform(offer.describe(table, wire::Depth::columns).columns, std::back_inserter(columns),
                           &wire::ColumnDescription::name);
    pg::Select select =
        tables::select_from(offer.source(table), fmt::format("ROW({})::text", pg::quoted_list(columns)));
    select.sql = fmt::format(
        "SELECT CASE WHEN count(*) <= {0} THEN coalesce(md5(string_agg(t, '' ORDER BY t)), 'empty')"
        " END FROM ({1} LIMIT {0} + 1) AS sample (t)",
        max_checksum_rows, select.sql);
    const pg::CanonicalText canonical;
    pg::Cursor cursor{select};
    const pg::RowView row = cursor.next().value();
    return pg::Value{pg::to_value("").type, row.values[0], row.nulls[0]}.as<std::optional<std::string>>();
}

std::optional<std::string> free_checksum_of(const Gate& gate, const Offer& offer,
                                            const wire::TableDescription& table) {
    if (gate.connection().policy.downloads.limit || table.row_count > max_checksum_rows ||
        offer.needs_approval(offer.table_named(table.name))) {
        return std::nullopt;
    }
    try {
        pg::Subtransaction reading;
        return checksum_of(offer, table.name);
    } catch (const Error& error) {
        if (error.is_cancel()) {
            throw;
        }
        return std::nullopt;
    }
}

} // namespace

std::vector<wire::TableDescription> offered_tables(Gate& gate) {
    return from_offer(gate, [](const Offer& offer) {
        std::vector<wire::TableDescription> tables;
        for (const Oid table : offer.select({policy::TablePattern::parse("*")})) {
            tables.push_back(offer.describe(table, wire::Depth::summary));
        }
        return tables;
    });
}

wire::TableDescription described_table(Gate& gate, const std::string& name) {
    return from_offer(gate, [&](const Offer& offer) {
        return offer.describe(offer.table_named(wire::phoenix::table_named(name)), wire::Depth::columns);
    });
}

Json schema_json(const wire::TableDescription& table) {
    Json columns = Json::array();
    pg::in_transaction([&] {
        for (const wire::ColumnDescription& column : table.columns) {
            columns.push_back(wire::phoenix::column_to_json(
                column, base_type_of(column), std::ranges::count(table.primary_key, column.name) > 0));
        }
    });
    return Json::object({{"table_name", wire::phoenix::name_of(table.name)},
                         {"table", wire::phoenix::name_of(table.name)},
                         {"schema", table.name.schema},
                         {"primary_key", table.primary_key},
                         {"columns", columns}});
}

std::int64_t exact_count(Gate& gate, const std::string& name) {
    return from_offer(gate, [&](const Offer& offer) {
        return tables::count_rows(offer.source(offer.table_named(wire::phoenix::table_named(name))));
    });
}

std::vector<std::optional<std::string>> checksums(Gate& gate,
                                                  const std::vector<wire::TableDescription>& tables) {
    if (tables.empty()) {
        return {};
    }
    wire::RowsRequest request{.encoding = "UTF8"};
    for (const wire::TableDescription& table : tables) {
        request.tables.push_back({.name = table.name, .columns = {}});
    }
    const auto needs_approval = [&] { return LockedTables{gate.connection(), request}.needs_approval(); };
    store::PullEntry entry = entry_for(gate, request);
    const bool is_approved = in_export_snapshot(gate.connection(), needs_approval);
    if (is_approved) {
        entry.uuid = obtain_approval(gate, request);
    }
    QuotaReservation reservation{gate, std::move(entry), is_approved, 0, false};
    try {
        auto result = from_offer(gate, [&](const Offer& offer) {
            if (!is_approved && needs_approval()) {
                throw Error{Reason::policy_changed, "the connection's rules changed during the request"};
            }
            std::vector<std::optional<std::string>> sums;
            std::ranges::transform(tables, std::back_inserter(sums),
                                   [&](const auto& table) { return checksum_of(offer, table.name); });
            return sums;
        });
        reservation.settle(std::nullopt);
        return result;
    } catch (...) {
        reservation.settle(current_error());
        throw;
    }
}

std::vector<std::optional<std::string>> free_checksums(Gate& gate,
                                                       const std::vector<wire::TableDescription>& tables) {
    return from_offer(gate, [&](const Offer& offer) {
        std::vector<std::optional<std::string>> sums;
        std::ranges::transform(tables, std::back_inserter(sums),
                               [&](const auto& table) { return free_checksum_of(gate, offer, table); });
        return sums;
    });
}

} // namespace peersync::send
