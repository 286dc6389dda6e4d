#pragma once

#include "tables/columns.hpp"
#include "tables/value_encoder.hpp"
#include "wire/difference.hpp"
#include "wire/stream_messages.hpp"

namespace peersync::tables {

/// Digests rows so that two sites get the same for the same values, however each stores them.
class RowHasher : pg::Pinned {
public:
    /// `columns` are this site's own for the requested ones.
    RowHasher(const std::vector<Column>& columns, const wire::TableRequest& request, int encoding);

    wire::Digest operator()(const pg::RowView& row);

private:
    /// The first forms read a datum in place, without a call into PostgreSQL.
    enum class Form : std::uint8_t { int8, int16, int32, int64, uuid, stored_bytes, encoded };

    static Form form_of(Oid type, bool shares_encoding);
    char* room_for(std::size_t bytes);
    void append(const void* bytes, std::size_t size);
    void append_stored(Datum value);
    void append_encoded(std::size_t column, Datum value);

    pg::Memory memory_;
    pg::Memory row_memory_;
    int encoding_;
    std::array<unsigned char, 192> secret_{};
    std::vector<Form> forms_;
    std::vector<ValueEncoder> encoders_;
    std::vector<char> bytes_;
    std::size_t size_ = 0;
    std::string encoded_;
    bool used_memory_ = false;
};

} // namespace peersync::tables
