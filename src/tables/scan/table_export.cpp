#include "tables/scan/table_export.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "wire/stream/frames.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>

namespace peersync::tables {
namespace {

/// Small enough for the processor's cache, and for the receiver to start while we read on.
constexpr std::size_t batch_bytes = std::size_t{256} * 1024;
/// A row of this size still fits one message after other rows, and one tuple on the receiver.
constexpr std::size_t max_row_bytes = wire::max_message_bytes - 2 * batch_bytes;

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

/// PostgreSQL has no error code for a value that outgrows the largest block of memory.
bool is_out_of_room(const Error& error) {
    return error.message.starts_with("invalid memory alloc request size");
}

} // namespace

TableExport::TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding)
    : source_{source}, filter_{request.filter}, table_{source.table, AccessShareLock},
      columns_{requested_columns(source, table_, request)}, encoding_{pg::prepare_encoding(encoding)} {
    const pg::UsingMemory scope{memory_};
    for (std::size_t i = 0; i < columns_.size(); ++i) {
        encoders_.emplace_back(columns_[i].type.type, request.columns[i], encoding_);
    }
    if (request.page) {
        page_.emplace(request, source, table_, columns_);
    }
    if (request.comparison) {
        hasher_.emplace(columns_, request, encoding_);
    }
}

void TableExport::start() {
    const pg::UsingMemory scope{memory_};
    pg::Select select = select_from(source_, pg::quoted_list(names_of(columns_)), filter_);
    select.sql += page_ ? page_->clauses_sql() : "";
    rows_.emplace(select);
}

void TableExport::try_start() {
    if (filter_ || page_ || !is_read_as_stored(source_)) {
        start();
    }
}

void TableExport::start_with(std::unique_ptr<pg::RowStore> rows) {
    rows_.reset();
    collected_ = std::move(rows);
    collected_->rewind();
}

wire::Digest TableExport::digest_of(const pg::RowView& row) {
    try {
        return hasher_.value()(row);
    } catch (Error& error) {
        name_the_value(error, row, hasher_.value().column_at_hand());
        throw;
    }
}

std::int64_t TableExport::read(std::string& batch, std::int64_t max_rows) {
    batch.clear();
    std::int64_t count = 0;
    std::optional<std::vector<std::string>> last_key;
    for_each_row([&](const pg::RowView& row) {
        append(batch, row);
        if (page_ && page_->piece_is_full()) {
            last_key = page_->key_of(row);
        }
        return ++count < max_rows && batch.size() < batch_bytes && !last_key;
    });
    if (last_key) {
        stopped_at_ = rows_.value().next() ? std::move(last_key) : std::nullopt;
        rows_.reset();
    }
    return count;
}

void TableExport::for_each_row(const pg::Cursor::Visitor& visit) {
    if (collected_) {
        for (auto row = collected_->next(); row && visit(*row);) {
            row = collected_->next();
        }
    } else if (rows_) {
        rows_->for_each(visit);
    }
}

void TableExport::append(std::string& batch, const pg::RowView& row) {
    const pg::UsingMemory scope{row_memory_};
    const std::size_t max_size = batch.size() + max_row_bytes;
    try {
        if (page_) {
            row_memory_.reset();
            page_->append(batch, row);
        } else {
            append_values(batch, row, max_size);
        }
    } catch (const Error& error) {
        if (!is_out_of_room(error)) {
            throw;
        }
        throw too_large(row);
    }
    if (batch.size() > max_size) {
        throw too_large(row);
    }
}

void TableExport::append_values(std::string& batch, const pg::RowView& row, std::size_t max_size) {
    // A row without columns must still take up room, to be counted.
    if (encoders_.empty()) {
        return wire::append_null(batch);
    }
    const pg::CanonicalText canonical;
    const pg::BinaryEncoding binary{encoding_};
    std::size_t column = 0;
    try {
        pg::call([&] {
            for (; column < encoders_.size() && batch.size() <= max_size; ++column) {
                if (row.nulls[column]) {
                    wire::append_null(batch);
                } else {
                    encoders_[column].append(batch, row.values[column]);
                }
            }
            MemoryContextReset(CurrentMemoryContext);
        });
    } catch (Error& error) {
        name_the_value(error, row, column);
        throw;
    }
}

std::string TableExport::label_of(const pg::RowView& row) const {
    std::vector<LabelPart> parts;
    const std::vector<Key> keys = keys_of(table_);
    for (std::size_t i = 0; !keys.empty() && i < columns_.size(); ++i) {
        if (find_column(keys.front().columns, columns_[i].name) != nullptr) {
            parts.push_back({columns_[i].name, {columns_[i].type.type, row.values[i], row.nulls[i]}});
        }
    }
    return row_label(parts);
}

void TableExport::name_the_value(Error& error, const pg::RowView& row, std::size_t column) const {
    if (is_fault_of_row(error) || is_out_of_room(error)) {
        const std::string label = label_of(row);
        error.reason = Reason::inexact_value;
        error.add_detail(fmt::format(R"(It is in column "{}" of table "{}"{}.)", columns_.at(column).name,
                                     pg::quoted(pg::table_name(table_.id())),
                                     label.empty() ? "" : ", row " + label));
    }
}

Error TableExport::too_large(const pg::RowView& row) const {
    const std::string label = label_of(row);
    return Error{Reason::not_supported, R"(a row of table "{}" is too large to be sent)",
                 pg::quoted(pg::table_name(table_.id()))}
        .with_detail("It is {}.", label.empty() ? "a row without a key" : "row " + label)
        .with_detail("The values of one row may take up to 1 GB together, uncompressed.")
        .with_hint("Leave the row out with filter, or one of its large columns with omit_columns.");
}

} // namespace peersync::tables
