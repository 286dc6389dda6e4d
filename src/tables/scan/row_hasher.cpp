#include "tables/scan/row_hasher.hpp"

#include "pg/core/text_forms.hpp"
#include "tables/schema/types.hpp"

#include <sodium/crypto_generichash.h>
#include <sodium/crypto_shorthash_siphash24.h>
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
namespace {

template <class T>
char* append(char* end, const T& value) {
    std::memcpy(end, &value, sizeof value);
    return end + sizeof value;
}

} // namespace

RowHasher::RowHasher(const std::vector<Column>& columns, const wire::TableRequest& request, int encoding)
    : encoding_{encoding}, uses_siphash_{request.comparison.value().round.has_value()},
      fixed_bytes_{columns.size() * (1 + UUID_LEN)}, bytes_(fixed_bytes_) {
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
        encoders_.emplace_back(columns[i].type.type, request.columns[i], encoding);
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
    // Locals, since a write through a char pointer could change any member.
    const auto [values, nulls] = row;
    const std::span forms{forms_};
    char* end = bytes_.data();
    for (std::size_t column = 0; column < forms.size(); ++column) {
        *end++ = static_cast<char>(nulls[column]);
        if (nulls[column]) {
            continue;
        }
        const Datum value = values[column];
        switch (forms[column]) {
        case Form::int8: end = append<std::int64_t>(end, DatumGetUInt8(value)); break;
        case Form::int16: end = append<std::int64_t>(end, DatumGetInt16(value)); break;
        case Form::int32: end = append<std::int64_t>(end, DatumGetInt32(value)); break;
        case Form::int64: end = append<std::int64_t>(end, DatumGetInt64(value)); break;
        case Form::uuid: end = append(end, *DatumGetUUIDP(value)); break;
        case Form::stored_bytes: end = append_sized(end, detoasted(value)); break;
        case Form::encoded: end = append_sized(end, encoded(column, value)); break;
        }
    }
    if (std::exchange(used_memory_, false)) {
        row_memory_.reset();
    }
    const wire::Digest digest = hash({bytes_.data(), end});
    // A round of comparisons holds a hasher for each of its tables.
    constexpr std::size_t max_spare_bytes = std::size_t{16} * 1024;
    if (bytes_.size() > fixed_bytes_ + max_spare_bytes) [[unlikely]] {
        bytes_ = std::vector<char>(fixed_bytes_);
        std::string{}.swap(encoded_);
    }
    return digest;
}

inline wire::Digest RowHasher::hash(std::string_view bytes) const {
    if (!uses_siphash_) {
        const XXH128_hash_t digest =
            XXH3_128bits_withSecret(bytes.data(), bytes.size(), secret_.data(), secret_.size());
        return {digest.low64, digest.high64};
    }
    wire::Digest digest;
    static_assert(sizeof digest == crypto_shorthash_siphashx24_BYTES);
    crypto_shorthash_siphashx24(reinterpret_cast<unsigned char*>(&digest),
                                reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(),
                                secret_.data());
    return digest;
}

inline char* RowHasher::append_sized(char* end, std::string_view bytes) {
    const std::size_t used = end - bytes_.data();
    if (const std::size_t needed = used + bytes.size() + fixed_bytes_; needed > bytes_.size()) {
        bytes_.resize(needed);
        end = bytes_.data() + used;
    }
    end = append(end, static_cast<std::uint32_t>(bytes.size()));
    std::memcpy(end, bytes.data(), bytes.size());
    return end + bytes.size();
}

inline std::string_view RowHasher::detoasted(Datum value) {
    auto* stored = reinterpret_cast<varlena*>(DatumGetPointer(value));
    if (VARATT_IS_EXTERNAL(stored) || VARATT_IS_COMPRESSED(stored)) [[unlikely]] {
        const pg::UsingMemory scope{row_memory_};
        used_memory_ = true;
        stored = pg::call(pg_detoast_datum_packed, stored);
    }
    return {VARDATA_ANY(stored), VARSIZE_ANY_EXHDR(stored)};
}

std::string_view RowHasher::encoded(std::size_t column, Datum value) {
    const pg::UsingMemory scope{row_memory_};
    const pg::CanonicalText canonical;
    const pg::BinaryEncoding binary{encoding_};
    used_memory_ = true;
    column_at_hand_ = column;
    encoded_.clear();
    pg::call([&] { encoders_[column].append(encoded_, value); });
    return encoded_;
}

} // namespace peersync::tables
