#include "tables/values/value_decoder.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"

#include <utility>

extern "C" {
#include <access/transam.h>
#include <catalog/pg_type.h>
#include <lib/stringinfo.h>
#include <mb/pg_wchar.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/timestamp.h>
}

namespace peersync::tables {
namespace {

/// Input functions round and cut without a word, so written text is read as the widest type of its kind.
Oid widest_like(Oid type) {
    if (const Oid element = scalar_of(type); pg::call(get_array_type, element) == type) {
        return pg::call(get_array_type, widest_like(element));
    }
    switch (type) {
    case INT2OID:
    case INT4OID:
    case INT8OID: return NUMERICOID;
    case DATEOID: return TIMESTAMPOID;
    case CHAROID:
    case NAMEOID: return TEXTOID;
    default: return type;
    }
}

/// InvalidOid unless the type's input function ignores a time zone that is there.
Oid zoned_like(Oid type) {
    switch (type) {
    case TIMESTAMPOID: return TIMESTAMPTZOID;
    case TIMESTAMPARRAYOID: return TIMESTAMPTZARRAYOID;
    case TIMEOID: return TIMETZOID;
    case TIMEARRAYOID: return TIMETZARRAYOID;
    case TSRANGEOID: return TSTZRANGEOID;
    case TSRANGEARRAYOID: return TSTZRANGEARRAYOID;
    case TSMULTIRANGEOID: return TSTZMULTIRANGEOID;
    case TSMULTIRANGEARRAYOID: return TSTZMULTIRANGEARRAYOID;
    default: return InvalidOid;
    }
}

/// A time in UTC counts as one without a zone.
void refuse_time_zone(const std::string& text, const pg::Value& value, const pg::ColumnType& type) {
    const pg::CanonicalText in_utc;
    const auto with_zone = [&](const std::string& time) {
        return pg::to_value(time).converted_to(zoned_like(value.type)).as<std::string>();
    };
    if (const auto kept = value.as<std::string>(); with_zone(kept) != with_zone(text)) {
        throw inexact(text, kept, type);
    }
}

void check_fields(const wire::ColumnDescription& source, Oid target) {
    const std::string fields = field_names(target);
    if (!source.fields.empty() && !fields.empty() && source.fields != fields) {
        throw Error{Reason::type_mismatch, "type {} has the fields {} here, and {} on the sender",
                    pg::type_name(target), fields, printable(source.fields)}
            .with_hint("Give the type the same fields, in the same order, on both sides.");
    }
}

} // namespace

ValueDecoder::ValueDecoder(const wire::ColumnDescription& source, Form form, const pg::ColumnType& target,
                           int encoding)
    : form_{form}, encoding_{encoding}, target_type_{target.type},
      target_base_{base_of(target)}, read_as_{target_base_} {
    if (form == Form::binary) {
        const Oid sent = portable_type_named(source.portable_type.value());
        if (sent != target_base_.type ||
            (target_base_.modifier != -1 && target_base_.modifier != source.modifier)) {
            read_as_ = {.type = sent};
        }
    } else if (form == Form::written) {
        read_as_ = {.type = widest_like(target_base_.type)};
        may_round_money_ = has_money(target_base_.type);
    } else if (travels_as_amounts(source) && source.portable_type && !has_money(target_base_.type)) {
        read_as_ = {.type = source.portable_type == "money" ? NUMERICOID : Oid{NUMERICARRAYOID}};
    } else {
        check_fields(source, target_base_.type);
        reads_amounts_ = travels_as_amounts(source);
        // The same name is no proof for a composite type or a domain, whose parts may be narrower here.
        const bool is_same = source.type == pg::type_name(target_base_.type, target_base_.modifier);
        if (!is_same || !source.fields.empty() ||
            pg::call(get_element_type, target_base_.type) >= FirstNormalObjectId) {
            reprint_ = exact_output_of(target_base_.type);
        }
    }
    if (read_as_.type != target_base_.type || read_as_.modifier != target_base_.modifier) {
        cast_.emplace(read_as_, target_base_);
    }
    Oid function = InvalidOid;
    pg::call(form == Form::binary ? getTypeBinaryInputInfo : getTypeInputInfo, read_as_.type, &function,
             &reader_parameter_);
    pg::call(fmgr_info, function, &reader_);
}

Datum ValueDecoder::decode(std::span<char> bytes) {
    Datum value = form_ == Form::binary ? receive(bytes) : parse(bytes);
    if (cast_) {
        value = (*cast_)(value);
    }
    if (target_type_ != target_base_.type) {
        pg::call(domain_check, value, false, target_type_, &domain_cache_, memory_);
    }
    return value;
}

pg::Value ValueDecoder::as_sent(std::span<char> bytes) {
    if (form_ == Form::binary) {
        return {.type = read_as_.type, .datum = receive(bytes), .is_null = false};
    }
    const char* text = pg::call(pg_any_to_server, bytes.data(), static_cast<int>(bytes.size()), encoding_);
    return pg::to_value(pg::from_server({text, text == bytes.data() ? bytes.size() : strlen(text)}));
}

Datum ValueDecoder::receive(std::span<char> bytes) {
    const int size = static_cast<int>(bytes.size());
    StringInfoData buffer{.data = bytes.data(), .len = size, .maxlen = size + 1, .cursor = 0};
    // Receive functions count on a terminator, where the batch has the next value's length.
    char& after = buffer.data[size];
    const char displaced = std::exchange(after, '\0');
    Datum value = 0;
    try {
        value = pg::call(ReceiveFunctionCall, &reader_, &buffer, reader_parameter_, read_as_.modifier);
    } catch (const Error&) {
        after = displaced;
        throw;
    }
    after = displaced;
    if (buffer.cursor != size) {
        throw Error{Reason::protocol_violation, "a value of type {} has surplus bytes",
                    pg::type_name(read_as_.type)};
    }
    return value;
}

Datum ValueDecoder::parse(std::span<char> bytes) {
    char* text = pg::call([&] {
        char* converted = pg_any_to_server(bytes.data(), static_cast<int>(bytes.size()), encoding_);
        return converted == bytes.data() ? pnstrdup(bytes.data(), bytes.size()) : converted;
    });
    char* input = reads_amounts_ ? from_amounts(text, read_as_.type) : text;
    const Datum value = pg::call(InputFunctionCall, &reader_, input, reader_parameter_, read_as_.modifier);
    refuse_changed(text, value);
    return value;
}

void ValueDecoder::refuse_changed(const char* text, Datum value) {
    if (reprint_) {
        const char* again = pg::call(OutputFunctionCall, &*reprint_, value);
        again = reads_amounts_ ? to_amounts(again, read_as_.type) : again;
        if (strcmp(again, text) != 0) {
            throw inexact(pg::from_server(text), pg::from_server(again), target_base_);
        }
    } else if (may_round_money_) {
        refuse_rounded_money(text, read_as_.type);
    } else if (form_ == Form::written && zoned_like(read_as_.type) != InvalidOid) {
        refuse_time_zone(pg::from_server(text), {read_as_.type, value, false}, target_base_);
    }
}

} // namespace peersync::tables
