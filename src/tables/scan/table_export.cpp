#include "tables/scan/table_export.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>

namespace peersync::tables {
namespace {

/// Small enough for the processor's cache, and for the receiver to start while we read on.
constexpr std::size_t batch_bytes = std::size_t{256} * 1024;

std::vector<Column> requested_columns(const Source& source, const pg::OpenRelation& table,
                                      const wire::TableRequest& request) {
    const std::vector<Column> all = visible_columns(source, table);
    std::vector<Column> columns;
    for (const wire::ColumnRequest& wanted : request.columns) {
        const Column* column = find_column(all, wanted.name);
        if (column == nullptr || pg::type_name(column->type.type, column->type.modifier) != wanted.type) {
            throw Error{Reason::schema_changed,
                        R"(column "{}" of table "{}" has changed since it was described)",
                        printable(wanted.name), pg::quoted(request.name)}
                .with_hint("Pull again.");
        }
        columns.push_back(*column);
    }
    return columns;
}

std::vector<ValueEncoder> encoders_for(const std::vector<Column>& columns, const wire::TableRequest& request,
                                       int encoding) {
    std::vector<ValueEncoder> encoders;
    for (std::size_t i = 0; i < columns.size(); ++i) {
        encoders.emplace_back(columns[i].type.type, request.columns[i].is_binary, encoding);
    }
    return encoders;
}

} // namespace

void try_export(const Source& source, const wire::TableRequest& request, const std::string& encoding) {
    if (request.filter || request.page || !is_read_as_stored(source)) {
        const TableExport trial{source, request, encoding};
    } else {
        const pg::OpenRelation table{source.table, AccessShareLock};
        encoders_for(requested_columns(source, table, request), request, pg::prepare_encoding(encoding));
    }
}

TableExport::TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding)
    : table_{source.table, AccessShareLock}, columns_{requested_columns(source, table_, request)},
      encoding_{pg::prepare_encoding(encoding)} {
    const pg::UsingMemory scope{memory_};
    encoders_ = encoders_for(columns_, request, encoding_);
    pg::Select select = select_from(source, pg::quoted_list(names_of(columns_)), request.filter);
    if (request.page) {
        select.sql += page_.emplace(*request.page, source, table_, columns_).clauses_sql();
    }
    rows_.emplace(select);
    if (request.comparison) {
        hasher_.emplace(columns_, request, encoding_);
    }
}

std::optional<wire::Digest> TableExport::next_digest() {
    const auto row = rows_->next();
    if (!row) {
        return std::nullopt;
    }
    try {
        return hasher_.value()(*row);
    } catch (Error& error) {
        if (is_fault_of_row(error)) {
            name_the_value(error, *row, hasher_.value().column_at_hand());
        }
        throw;
    }
}

void TableExport::start_again() {
    rows_->rewind();
}

void TableExport::start_again_with(std::vector<WantedRow> rows) {
    wanted_ = std::move(rows);
    start_again();
}

bool TableExport::is_repeatable() const {
    return table_.kind() != RELKIND_VIEW &&
           std::ranges::none_of(pg::with_partitions(table_.id(), AccessShareLock), [](Oid part) {
               return pg::OpenRelation{part, NoLock}.kind() == RELKIND_FOREIGN_TABLE;
           });
}

std::optional<pg::RowView> TableExport::next_row() {
    if (!wanted_) {
        return rows_->next();
    }
    if (next_wanted_ == wanted_->size()) {
        return std::nullopt;
    }
    const std::int64_t passed = next_wanted_ == 0 ? 0 : wanted_->at(next_wanted_ - 1).position + 1;
    const WantedRow& wanted = wanted_->at(next_wanted_++);
    rows_->skip(wanted.position - passed);
    const auto row = rows_->next();
    if (!row || (*hasher_)(*row) != wanted.digest) {
        throw Error{Reason::schema_changed, "table \"{}\" gave other rows when it was read again",
                    pg::quoted(pg::table_name(table_.id()))}
            .with_hint("Pull it with method => 'full'.");
    }
    return row;
}

std::int64_t TableExport::read(std::string& batch, std::int64_t max_rows) {
    batch.clear();
    std::int64_t count = 0;
    for (; rows_ && count < max_rows && batch.size() < batch_bytes; ++count) {
        const auto row = next_row();
        if (!row) {
            rows_.reset();
            break;
        }
        page_ ? append_record(batch, *row) : append_row(batch, *row);
    }
    return count;
}

void TableExport::append_row(std::string& batch, const pg::RowView& row) {
    // A row without columns must still take up room, to be counted.
    if (encoders_.empty()) {
        return wire::append_null(batch);
    }
    const pg::UsingMemory scope{row_memory_};
    const pg::CanonicalText canonical;
    const pg::BinaryEncoding binary{encoding_};
    std::size_t column = 0;
    try {
        pg::call([&] {
            for (; column < encoders_.size(); ++column) {
                if (row.nulls[column]) {
                    wire::append_null(batch);
                } else {
                    encoders_[column].append(batch, row.values[column]);
                }
            }
            MemoryContextReset(CurrentMemoryContext);
        });
    } catch (Error& error) {
        if (is_fault_of_row(error)) {
            name_the_value(error, row, column);
        }
        throw;
    }
}

void TableExport::append_record(std::string& batch, const pg::RowView& row) {
    row_memory_.reset();
    const pg::UsingMemory scope{row_memory_};
    RecordPage& page = page_.value();
    page.append(batch, row);
    if (page.piece_is_full()) {
        // Looking for a further row ends this one's life.
        std::vector<std::string> key = page.key_of(row);
        if (rows_.value().next()) {
            stopped_at_ = std::move(key);
        }
        rows_.reset();
    }
}

void TableExport::name_the_value(Error& error, const pg::RowView& row, std::size_t column) const {
    std::vector<LabelPart> parts;
    const std::vector<Key> keys = keys_of(table_);
    for (std::size_t i = 0; !keys.empty() && i < columns_.size(); ++i) {
        if (find_column(keys.front().columns, columns_[i].name) != nullptr) {
            parts.push_back({columns_[i].name, {columns_[i].type.type, row.values[i], row.nulls[i]}});
        }
    }
    const std::string label = row_label(parts);
    error.reason = Reason::inexact_value;
    error.add_detail(fmt::format(R"(It is in column "{}" of table "{}"{}.)", columns_.at(column).name,
                                 pg::quoted(pg::table_name(table_.id())),
                                 label.empty() ? "" : ", row " + label));
}

} // namespace peersync::tables
