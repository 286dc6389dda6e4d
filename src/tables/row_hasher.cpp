#include "tables/row_hasher.hpp"

#include "pg/text_forms.hpp"
#include "tables/types.hpp"

#include <sodium/crypto_generichash.h>
#include <sodium/randombytes.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <bit>
#include <cstring>
#include <utility>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
#include <utils/uuid.h>
}

namespace peersync::tables {

RowHasher::RowHasher(const std::vector<Column>& columns, const wire::TableRequest& request, int encoding)
    : encoding_{encoding} {
    // Bytes are read as this machine has them, so a machine with the other byte order must share no digest.
    const std::string key =
        request.comparison.value().key + (std::endian::native == std::endian::big ? "B" : "L");
    std::array<unsigned char, randombytes_SEEDBYTES> seed{};
    crypto_generichash(seed.data(), seed.size(), reinterpret_cast<const unsigned char*>(key.data()),
                       key.size(), nullptr, 0);
    randombytes_buf_deterministic(secret_.data(), secret_.size(), seed.data());

    const pg::UsingMemory scope{memory_};
    for (std::size_t i = 0; i < columns.size(); ++i) {
        const bool is_binary = request.columns.at(i).is_binary;
        encoders_.emplace_back(columns[i].type.type, is_binary, encoding);
        forms_.push_back(is_binary
                             ? form_of(base_of(columns[i].type).type, request.comparison->shares_encoding)
                             : Form::encoded);
    }
}

RowHasher::Form RowHasher::form_of(Oid type, bool shares_encoding) {
    switch (type) {
    case UUIDOID: return Form::uuid;
    // These are stored alike in every version that pg_upgrade can go between.
    case NUMERICOID:
    case BYTEAOID: return Form::stored_bytes;
    case TEXTOID:
    case VARCHAROID:
    case BPCHAROID:
    case JSONOID:
    case JSONBOID: return shares_encoding ? Form::stored_bytes : Form::encoded;
    default: break;
    }
    if (!pg::call(get_typbyval, type)) {
        return Form::encoded;
    }
    switch (pg::call(get_typlen, type)) {
    case 1: return Form::int8;
    case 2: return Form::int16;
    case 4: return Form::int32;
    default: return Form::int64;
    }
}

wire::Digest RowHasher::operator()(const pg::RowView& row) {
    size_ = 0;
    for (std::size_t column = 0; column < forms_.size(); ++column) {
        const bool is_null = row.nulls[column];
        *room_for(1) = static_cast<char>(is_null);
        if (is_null) {
            continue;
        }
        const Datum value = row.values[column];
        std::int64_t number = 0;
        switch (forms_[column]) {
        case Form::int8: number = DatumGetUInt8(value); break;
        case Form::int16: number = DatumGetInt16(value); break;
        case Form::int32: number = DatumGetInt32(value); break;
        case Form::int64: number = DatumGetInt64(value); break;
        case Form::uuid: append(DatumGetPointer(value), UUID_LEN); continue;
        case Form::stored_bytes: append_stored(value); continue;
        case Form::encoded: append_encoded(column, value); continue;
        }
        append(&number, sizeof number);
    }
    if (std::exchange(used_memory_, false)) {
        row_memory_.reset();
    }
    const XXH128_hash_t digest =
        XXH3_128bits_withSecret(bytes_.data(), size_, secret_.data(), secret_.size());
    return {digest.low64, digest.high64};
}

inline char* RowHasher::room_for(std::size_t bytes) {
    if (size_ + bytes > bytes_.size()) {
        bytes_.resize(size_ + bytes + 1024);
    }
    return bytes_.data() + std::exchange(size_, size_ + bytes);
}

inline void RowHasher::append(const void* bytes, std::size_t size) {
    std::memcpy(room_for(size), bytes, size);
}

inline void RowHasher::append_stored(Datum value) {
    auto* stored = reinterpret_cast<varlena*>(DatumGetPointer(value));
    if (VARATT_IS_EXTERNAL(stored) || VARATT_IS_COMPRESSED(stored)) {
        const pg::UsingMemory scope{row_memory_};
        used_memory_ = true;
        stored = pg::call(pg_detoast_datum_packed, stored);
    }
    const auto size = static_cast<std::uint32_t>(VARSIZE_ANY_EXHDR(stored));
    append(&size, sizeof size);
    append(VARDATA_ANY(stored), size);
}

void RowHasher::append_encoded(std::size_t column, Datum value) {
    const pg::UsingMemory scope{row_memory_};
    const pg::CanonicalText canonical;
    const pg::BinaryEncoding binary{encoding_};
    used_memory_ = true;
    encoded_.clear();
    pg::call([&] { encoders_[column].append(encoded_, value); });
    append(encoded_.data(), encoded_.size());
}

} // namespace peersync::tables
