#include "tables/scan/record_page.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/keys.hpp"
#include "tables/values/record_writer.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>

namespace peersync::tables {
namespace {

/// A piece is held in memory on both sides.
constexpr std::size_t max_piece_bytes = std::size_t{16} * 1024 * 1024;

} // namespace

RecordPage::RecordPage(const wire::TableRequest& request, const Source& source, const pg::OpenRelation& table,
                       std::vector<Column> columns)
    : page_{request.page.value()}, columns_{std::move(columns)} {
    if (std::ranges::any_of(request.columns, &wire::ColumnRequest::has_amounts)) {
        page_.form = wire::RecordForm::own_with_amounts;
    }
    std::vector<Column> distinct = columns_;
    std::erase_if(distinct, [&](const Column& column) { return !is_key_to_reader(source, {column}); });
    if (std::optional<Key> key = first_key_among(table, names_of(distinct))) {
        key_ = std::move(key->columns);
    }
}

std::string RecordPage::clauses_sql() const {
    std::vector<std::string> order;
    for (const Column& column : key_) {
        // The next piece is asked for with a filter, and filters compare text in this collation.
        const bool as_filters_do = page_.piece && column.type.collation != InvalidOid;
        order.push_back(pg::quoted(column.name) + (as_filters_do ? " COLLATE \"C\"" : ""));
    }
    // Without a key, the text of the whole row still gives an order that holds from page to page.
    if (order.empty()) {
        order.push_back(fmt::format("ROW({})::text", pg::quoted_list(names_of(columns_))));
    }
    // One row beyond a piece tells whether it is the last.
    const std::optional<std::int64_t> limit = page_.piece ? *page_.piece + 1 : page_.limit;
    return fmt::format(" ORDER BY {} LIMIT {} OFFSET {}", joined(order),
                       limit ? std::to_string(*limit) : "ALL", page_.offset);
}

void RecordPage::append(std::string& batch, const pg::RowView& row) {
    std::vector<NamedValue> record;
    for (std::size_t i = 0; i < columns_.size(); ++i) {
        record.push_back({columns_[i].name, {columns_[i].type.type, row.values[i], row.nulls[i]}});
    }
    const std::string json = record_of(record, page_.form);
    wire::append_value(batch, json);
    ++records_;
    bytes_ += json.size();
}

bool RecordPage::piece_is_full() const {
    return page_.piece && (records_ == *page_.piece || bytes_ >= max_piece_bytes);
}

std::vector<std::string> RecordPage::key_of(const pg::RowView& row) const {
    std::vector<std::string> key;
    for (const Column& part : key_) {
        const auto position = find_column(columns_, part.name) - columns_.data();
        key.push_back(exact_text_of({part.type.type, row.values[position], row.nulls[position]}));
    }
    return key;
}

} // namespace peersync::tables
