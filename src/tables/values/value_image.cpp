#include "tables/values/value_image.hpp"

#include "pg/core/text_forms.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <array>
#include <bit>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
}

namespace peersync::tables {
namespace {

constexpr auto stored_one_way = std::to_array<Oid>(
    {TEXTOID, VARCHAROID, BPCHAROID, BYTEAOID, NUMERICOID, JSONOID, JSONBOID, UUIDOID, INTERVALOID, XMLOID});

} // namespace

ValueImage::ValueImage(Oid type) {
    const Oid base = base_of({type}).type;
    pg::call(get_typlenbyval, base, &length_, &by_value_);
    if (!by_value_ && std::ranges::find(stored_one_way, base) == stored_one_way.end()) {
        output_ = exact_output_of(base);
    }
}

std::string_view ValueImage::of(const Datum& value) {
    if (!output_) {
        return stored_bytes(value);
    }
    const pg::CanonicalText canonical;
    return pg::call(OutputFunctionCall, &*output_, value);
}

bool ValueImage::same(Datum left, Datum right) {
    return stored_bytes(left) == stored_bytes(right) || (output_ && of(left) == of(right));
}

std::string_view ValueImage::stored_bytes(const Datum& value) const {
    const auto length = static_cast<std::size_t>(length_);
    if (by_value_) {
        const std::size_t unused = std::endian::native == std::endian::big ? sizeof(Datum) - length : 0;
        return {reinterpret_cast<const char*>(&value) + unused, length};
    }
    if (length_ > 0) {
        return {DatumGetPointer(value), length};
    }
    auto* bytes = reinterpret_cast<varlena*>(DatumGetPointer(value));
    if (VARATT_IS_EXTERNAL(bytes) || VARATT_IS_COMPRESSED(bytes)) {
        bytes = pg::call(pg_detoast_datum_packed, bytes);
    }
    return {VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)};
}

} // namespace peersync::tables
