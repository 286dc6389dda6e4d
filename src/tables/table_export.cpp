#include "tables/table_export.hpp"

#include "pg/names.hpp"
#include "pg/text_forms.hpp"
#include "tables/keys.hpp"
#include "wire/row_batch.hpp"

namespace peersync::tables {
namespace {

/// Small enough for the processor's cache, and for the receiver to start while we read on.
constexpr std::size_t batch_bytes = std::size_t{256} * 1024;

std::vector<Column> requested_columns(const pg::OpenRelation& table, const wire::TableRequest& request) {
    const std::vector<Column> all = columns_of(table);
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

} // namespace

TableExport::TableExport(const Source& source, const wire::TableRequest& request, const std::string& encoding)
    : table_{source.table, AccessShareLock}, columns_{requested_columns(table_, request)},
      encoding_{pg::prepare_encoding(encoding)} {
    const pg::UsingMemory scope{memory_};
    for (std::size_t i = 0; i < columns_.size(); ++i) {
        encoders_.emplace_back(columns_[i].type.type, request.columns[i].is_binary, encoding_);
    }
    rows_.emplace(select_from(source, pg::quoted_list(names_of(columns_)), request.filter));
}

std::int64_t TableExport::read(std::string& batch, std::int64_t max_rows) {
    batch.clear();
    std::int64_t count = 0;
    for (; rows_ && count < max_rows && batch.size() < batch_bytes; ++count) {
        const auto row = rows_->next();
        if (!row) {
            rows_.reset();
            break;
        }
        append_row(batch, *row);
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
