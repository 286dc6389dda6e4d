#include "receive/catalog.hpp"

#include "pg/catalog/names.hpp"
#include "tables/scan/table_export.hpp"
#include "tables/schema/describe.hpp"
#include "tables/schema/money.hpp"
#include "wire/stream/row_batch.hpp"

namespace peersync::receive {
namespace {

wire::TableRequest request_for(const wire::TableDescription& table, const wire::Page& page) {
    wire::TableRequest request{.name = table.name, .columns = {}, .page = page};
    for (const wire::ColumnDescription& column : table.columns) {
        request.columns.push_back(
            {.name = column.name, .type = column.type, .has_amounts = tables::travels_as_amounts(column)});
    }
    return request;
}

/// Returns how many there were.
std::int64_t hand_over(std::string& batch, const Catalog::RecordSink& sink) {
    const pg::Memory scratch;
    const pg::UsingMemory scope{scratch};
    std::int64_t count = 0;
    for (wire::BatchReader reader{batch}; !reader.at_end(); ++count) {
        const std::span<char> record = reader.next_value().value_or(std::span<char>{});
        sink({record.data(), record.size()});
    }
    return count;
}

} // namespace

void read_local_records(const tables::Source& source, const wire::TableDescription& table,
                        const wire::Page& page, const Catalog::RecordSink& sink) {
    tables::TableExport rows{source, request_for(table, page), "UTF8"};
    rows.start();
    for (std::string batch; rows.read(batch, std::numeric_limits<std::int64_t>::max()) > 0;) {
        hand_over(batch, sink);
    }
}

std::vector<wire::TableDescription> LocalCatalog::list() {
    std::vector<tables::ListedTable> listed = tables::list_tables(GetUserId());
    std::erase_if(listed, [](const tables::ListedTable& table) {
        return !table.is_table || table.is_partition || !table.is_readable;
    });
    tables::KnownTables known;
    for (const tables::ListedTable& table : listed) {
        known.emplace(table.id, table.name);
    }
    std::vector<wire::TableDescription> descriptions;
    descriptions.reserve(listed.size());
    for (const tables::ListedTable& table : listed) {
        descriptions.push_back(tables::describe(table, {table.id}, wire::Depth::summary, known));
    }
    return descriptions;
}

wire::TableDescription LocalCatalog::describe(const std::string& name) {
    const tables::ListedTable table = tables::find_local_table(name);
    if (!table.is_readable) {
        throw Error{Reason::permission_denied, "permission denied for table \"{}\"", pg::quoted(table.name)}
            .with_hint("It takes SELECT on the table and USAGE on its schema.");
    }
    return tables::describe(table, {table.id}, wire::Depth::columns, {});
}

void LocalCatalog::read_records(const wire::TableDescription& table, const wire::Page& page,
                                const RecordSink& sink) {
    read_local_records({pg::table_with_name(table.name)}, table, page, sink);
}

std::vector<wire::TableDescription> PeerCatalog::list() {
    return peer_->tables({.patterns = {"*"}, .depth = wire::Depth::summary});
}

wire::TableDescription PeerCatalog::describe(const std::string& name) {
    tables::require_one_table(policy::TablePattern::parse(name));
    std::vector<wire::TableDescription> found = peer_->tables({.patterns = {name}});
    if (found.size() != 1) {
        throw Error{Reason::protocol_violation, "the peer described {} tables for one name", found.size()};
    }
    return std::move(found.front());
}

void PeerCatalog::read_records(const wire::TableDescription& table, const wire::Page& page,
                               const RecordSink& sink) {
    const std::unique_ptr<RowFeed> feed = peer_->rows(
        {.encoding = "UTF8", .purpose = wire::Purpose::preview, .tables = {request_for(table, page)}}, {});
    feed->start_table();
    std::int64_t count = 0;
    for (std::string batch; feed->read_rows(batch, count);) {
        count += hand_over(batch, sink);
    }
    feed->end();
}

} // namespace peersync::receive
