// This unit digests rows for a comparison. Two sites get the same digest for the same values, however each
// stores them.
#pragma once

#include "tables/schema/columns.hpp"
#include "tables/values/value_encoder.hpp"
#include "wire/stream/difference.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

class RowHasher : pg::NonCopyable {
public:
    /// `columns` are this site's counterparts of the requested columns.
    RowHasher(const std::vector<Column>& columns, const wire::TableRequest& request, int encoding);

    wire::Digest operator()(const pg::RowView& row);
    /// After an error that is the row's fault, returns the column whose value could not be encoded.
    [[nodiscard]] std::size_t column_at_hand() const { return column_at_hand_; }

private:
    /// The first forms read a datum in place, without a call into PostgreSQL.
    enum class Form : std::uint8_t { int8, int16, int32, int64, uuid, stored_bytes, encoded };

    static Form form_of(Oid type, bool shares_encoding);
    [[nodiscard]] wire::Digest hash(std::string_view bytes) const;
    std::string_view detoasted(Datum value);
    std::string_view encoded(std::size_t column, Datum value);
    char* append_sized(char* end, std::string_view bytes);

    pg::Memory memory_;
    pg::Memory row_memory_;
    int encoding_;
    /// XXH3 is faster, but rows could be crafted to collide under a key that is used again and again.
    bool uses_siphash_;
    std::array<unsigned char, 192> secret_{};
    std::vector<Form> forms_;
    std::vector<ValueEncoder> encoders_;
    /// The most that a row needs apart from values of varying size. `bytes_` always has that much to spare.
    std::size_t fixed_bytes_;
    std::vector<char> bytes_;
    std::string encoded_;
    std::size_t column_at_hand_ = 0;
    bool used_memory_ = false;
};

} // namespace peersync::tables
