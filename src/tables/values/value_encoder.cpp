#include "tables/values/value_encoder.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"
#include "wire/stream/row_batch.hpp"

extern "C" {
#include <catalog/pg_type.h>
#include <mb/pg_wchar.h>
#include <port/pg_bswap.h>
#include <utils/lsyscache.h>
}

namespace peersync::tables {
namespace {

std::string_view bytes_of(const varlena* value) {
    return {VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value)};
}

} // namespace

ValueEncoder::ValueEncoder(Oid type, const wire::ColumnRequest& request, int encoding)
    : type_{type}, encoding_{encoding} {
    const Oid base = base_of({type}).type;
    if (!request.is_binary) {
        form_ = request.has_amounts ? Form::text_with_amounts : Form::text;
        function_ = exact_output_of(base);
        return;
    }
    if (!portable_name(base)) {
        throw Error{Reason::schema_changed, "type {} has no binary form that two sites share",
                    pg::type_name(type)};
    }
    const bool is_text = base == TEXTOID || base == VARCHAROID || base == BPCHAROID;
    if (pg::call(get_typbyval, base)) {
        form_ = Form::fixed_width;
        width_ = pg::call(get_typlen, base);
    } else if (base == BYTEAOID || (is_text && encoding == GetDatabaseEncoding())) {
        form_ = Form::stored_bytes;
    } else {
        form_ = Form::send_function;
        pg::call([&] {
            Oid send = InvalidOid;
            bool is_varlena = false;
            getTypeBinaryOutputInfo(base, &send, &is_varlena);
            fmgr_info(send, &function_);
        });
    }
}

void ValueEncoder::append(std::string& batch, Datum value) {
    switch (form_) {
    case Form::fixed_width: {
        const uint64 big_endian = pg_hton64(value);
        const std::string_view bytes{reinterpret_cast<const char*>(&big_endian), sizeof big_endian};
        return wire::append_value(batch, bytes.substr(sizeof big_endian - width_));
    }
    case Form::stored_bytes: return wire::append_value(batch, bytes_of(PG_DETOAST_DATUM_PACKED(value)));
    case Form::send_function: return wire::append_value(batch, bytes_of(SendFunctionCall(&function_, value)));
    case Form::text:
    case Form::text_with_amounts: {
        const char* text = OutputFunctionCall(&function_, value);
        text = form_ == Form::text ? text : to_amounts(text, type_);
        return wire::append_value(batch, pg_server_to_any(text, static_cast<int>(strlen(text)), encoding_));
    }
    }
}

} // namespace peersync::tables
