#include "receive/staging/batch_decoder.hpp"

#include "pg/core/text_forms.hpp"
#include "tables/scan/large_object.hpp"
#include "tables/values/record_writer.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>

extern "C" {
#include <utils/builtins.h>
}

namespace peersync::receive {
namespace {

/// An honest batch is large only because its last row is. This keeps a false one from filling memory.
constexpr std::size_t max_values_in_batch = std::size_t{1} << 20U;

class Reading : pg::NonCopyable {
public:
    Reading(const TablePlan& plan, int encoding) : binary_{encoding} {
        if (!plan.is_of_records) {
            canonical_.emplace();
        }
    }

private:
    pg::BinaryEncoding binary_;
    std::optional<pg::CanonicalText> canonical_;
};

} // namespace

BatchDecoder::BatchDecoder(const TablePlan& plan, const std::string& encoding, RowRejector& rejections)
    : plan_{plan}, rejections_{rejections}, encoding_{pg::prepare_encoding(encoding)} {
    const pg::UsingMemory scope{memory_};
    decoders_.reserve(plan.columns.size());
    for (const ColumnPlan& column : plan.sent_columns()) {
        try {
            decoders_.emplace_back(column.source, column.form, column.target.type, encoding_);
        } catch (Error& error) {
            error.message = fmt::format(R"(column "{}" of table "{}": {})", column.target.name, plan.label,
                                        error.message);
            throw;
        }
    }
    for (const ColumnPlan& column : std::span{plan.columns}.subspan(decoders_.size())) {
        const pg::CanonicalText canonical;
        constants_.push_back(pg::to_value(column.constant).converted_to(column.target.type.type).datum);
    }
}

const std::vector<IncomingRow>& BatchDecoder::decode(std::string& batch) {
    batch_memory_.reset();
    const pg::UsingMemory scope{batch_memory_};
    split(batch);
    if (rejections_.skips_bad_rows()) {
        isolate_bad_rows(
            0, rows_.size(), [&](std::size_t begin, std::size_t end) { decode_rows(begin, end); },
            [&](std::size_t row, const Error& error) { reject(row, error); });
        return rows_;
    }
    try {
        pg::in_subtransaction([&] { decode_rows(0, rows_.size()); });
    } catch (const Error& error) {
        if (!tables::is_fault_of_row(error)) {
            throw;
        }
        reject(row_at_hand_, error);
    }
    return rows_;
}

void BatchDecoder::split(std::string& batch) {
    fields_.clear();
    rows_.clear();
    const std::size_t width = IncomingRow::first_value + plan_.columns.size();
    for (wire::BatchReader reader{batch}; !reader.at_end();) {
        const pg::RowView row = pg::RowView::allocate(width);
        std::fill_n(row.nulls, width, true);
        row.set(IncomingRow::ordinal_column, Int64GetDatum(rows_read_++));
        if (plan_.is_of_records || decoders_.empty()) {
            if (const Field absent = reader.next_value(); absent && absent->size() == decoders_.size()) {
                const text* marks =
                    pg::call(cstring_to_text_with_len, absent->data(), static_cast<int>(absent->size()));
                row.set(IncomingRow::absent_column, PointerGetDatum(marks));
            }
        }
        for (std::size_t i = 0; i < decoders_.size(); ++i) {
            fields_.push_back(reader.next_value());
        }
        for (std::size_t i = 0; i < constants_.size(); ++i) {
            row.set(IncomingRow::first_value + decoders_.size() + i, constants_[i]);
        }
        rows_.emplace_back(row);
        if (fields_.size() + rows_.size() > max_values_in_batch) {
            throw Error{Reason::protocol_violation, "a batch for table \"{}\" has too many rows",
                        plan_.label};
        }
    }
}

void BatchDecoder::decode_rows(std::size_t begin, std::size_t end) {
    const Reading reading{plan_, encoding_};
    for (row_at_hand_ = begin; row_at_hand_ < end; ++row_at_hand_) {
        pg::check_for_interrupts();
        for (position_at_hand_ = 0; position_at_hand_ < decoders_.size(); ++position_at_hand_) {
            decode_value(row_at_hand_, position_at_hand_);
        }
    }
}

void BatchDecoder::decode_value(std::size_t row, std::size_t position) {
    if (const Field& bytes = field(row, position)) {
        try {
            rows_[row].view().set(IncomingRow::first_value + position,
                                  renumbered(position, decoders_[position].decode(*bytes)));
        } catch (const Error& error) {
            // Receive functions trust their input enough to call some faults in it internal errors.
            if (error.sqlstate != sqlstate_of(Reason::protocol_violation) &&
                error.sqlstate != sqlstate_of(Reason::internal_error)) {
                throw;
            }
            throw Error{Reason::protocol_violation,
                        R"(a value for column "{}" of table "{}" is malformed: {})",
                        plan_.columns[position].target.name, plan_.label, error.message};
        }
    }
}

Datum BatchDecoder::renumbered(std::size_t position, Datum value) const {
    const std::map<Oid, Oid>* objects = plan_.renumbered_large_objects;
    if (objects == nullptr || objects->empty() ||
        !tables::can_refer_to_large_object(plan_.columns[position].target.type)) {
        return value;
    }
    const auto found = objects->find(DatumGetObjectId(value));
    return found == objects->end() ? value : ObjectIdGetDatum(found->second);
}

void BatchDecoder::reject(std::size_t row, Error error) {
    const std::string& column = plan_.columns[position_at_hand_].target.name;
    error.message = fmt::format(R"(column "{}" of table "{}" cannot take a value: {})", column, plan_.label,
                                error.message);
    error.column_name = column;
    salvage_key(row);
    if (std::ranges::count(plan_.label_columns(), position_at_hand_) > 0 && !plan_.is_of_records) {
        error.add_detail(
            fmt::format("Its key is {}.", printable(record_as_sent(row, plan_.label_columns()))));
    }
    rejections_.reject(rows_[row].ordinal(), name_row(plan_, rows_[row]), std::move(error),
                       rejections_.skips_bad_rows() && !plan_.is_of_records
                           ? std::optional{record_as_sent(row, {})}
                           : std::nullopt);
}

void BatchDecoder::salvage_key(std::size_t row) {
    for (const std::size_t position : plan_.label_columns()) {
        const auto decode = [&](std::size_t /*begin*/, std::size_t /*end*/) {
            const Reading reading{plan_, encoding_};
            decode_value(row, position);
        };
        if (position < decoders_.size()) {
            isolate_bad_rows(0, 1, decode, [](std::size_t /*row*/, const Error& /*it stays NULL*/) {});
        }
    }
}

std::string BatchDecoder::record_as_sent(std::size_t row, const Positions& only) {
    std::vector<tables::NamedValue> record;
    for (std::size_t position = 0; position < decoders_.size(); ++position) {
        if (!only.empty() && std::ranges::count(only, position) == 0) {
            continue;
        }
        record.push_back({plan_.columns[position].target.name, {}});
        const auto read = [&](std::size_t /*begin*/, std::size_t /*end*/) {
            const Reading reading{plan_, encoding_};
            if (const Field& bytes = field(row, position)) {
                record.back().value = decoders_[position].as_sent(*bytes);
            }
        };
        isolate_bad_rows(0, 1, read, [&](std::size_t /*row*/, const Error& error) {
            record.back().value = pg::to_value(fmt::format("(unreadable: {})", error.message));
        });
    }
    return tables::record_of(record);
}

} // namespace peersync::receive
