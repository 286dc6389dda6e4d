// This unit turns one table's batches into incoming rows. A peer's bytes reach a column only through its
// type's own input or receive function.
#pragma once

#include "receive/staging/incoming_row.hpp"
#include "receive/staging/row_rejector.hpp"

namespace peersync::receive {

class BatchDecoder : pg::NonCopyable {
public:
    /// Throws `type_mismatch` for a column whose values could never arrive exactly.
    BatchDecoder(const TablePlan& plan, const std::string& encoding, RowRejector& rejections);

    /// The rows last until the next call. A rejected row is among them with what could be read of it, since
    /// its key still says that the sender has it.
    const std::vector<IncomingRow>& decode(std::string& batch);
    [[nodiscard]] std::int64_t rows_read() const { return rows_read_; }

private:
    using Field = std::optional<std::span<char>>;

    void split(std::string& batch);
    void decode_rows(std::size_t begin, std::size_t end);
    void decode_value(std::size_t row, std::size_t position);
    void reject(std::size_t row, Error error);
    void salvage_key(std::size_t row);
    /// With no positions, this has every column.
    std::string record_as_sent(std::size_t row, const Positions& only);
    [[nodiscard]] Datum renumbered(std::size_t position, Datum value) const;
    [[nodiscard]] const Field& field(std::size_t row, std::size_t position) const {
        return fields_[row * decoders_.size() + position];
    }

    const TablePlan& plan_;
    RowRejector& rejections_;
    int encoding_;
    pg::Memory memory_;
    pg::Memory batch_memory_{pg::Memory::Reused{}};
    std::vector<tables::ValueDecoder> decoders_;
    std::vector<Datum> constants_;
    std::vector<Field> fields_;
    std::vector<IncomingRow> rows_;
    std::int64_t rows_read_ = 0;
    /// These say which value is being decoded, for an error.
    std::size_t row_at_hand_ = 0;
    std::size_t position_at_hand_ = 0;
};

} // namespace peersync::receive
