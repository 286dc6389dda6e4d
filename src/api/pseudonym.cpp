// The function behind the built-in masks. It runs for every value, so it reads its arguments by position, and
// keeps what it has prepared for as long as they stay the same.
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/mask_sql.hpp"

#include <algorithm>
#include <memory>

extern "C" {
#include <catalog/pg_type.h>
#include <nodes/primnodes.h>
#include <utils/array.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/timestamp.h>
}

namespace peersync::api {
namespace {

enum Position { kind_at, argument_at, key_at, value_at, max_length_at, ceiling_at };

std::string_view text_in(Datum datum) {
    const auto* value = reinterpret_cast<const text*>(DatumGetPointer(datum));
    if (VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value)) {
        value = pg::call([&] { return DatumGetTextPP(datum); });
    }
    return {VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value)};
}

/// No shift takes such a timestamp out of its type's range.
bool is_ordinary(Timestamp moment) {
    constexpr pg::Duration span = std::chrono::years{1000};
    return moment > -span.count() && moment < span.count();
}

/// The mask of one call in a query.
class PreparedMask {
public:
    explicit PreparedMask(FunctionCallInfo fcinfo)
        : texts_{std::string{text_in(PG_GETARG_DATUM(kind_at))},
                 std::string{text_in(PG_GETARG_DATUM(argument_at))},
                 std::string{text_in(PG_GETARG_DATUM(key_at))}},
          masker_{{parse_keyword<policy::MaskKind>(texts_[kind_at], "mask"),
                   pg::from_server(texts_[argument_at])},
                  texts_[key_at]} {
        pg::call([&] {
            const Oid type = get_fn_expr_argtype(fcinfo->flinfo, value_at);
            is_array_ = type_is_array(type);
            element_ = is_array_ ? get_element_type(type) : type;
            get_typlenbyvalalign(element_, &length_, &is_by_value_, &alignment_);
            Oid function = InvalidOid;
            bool is_varlena = false;
            getTypeOutputInfo(element_, &function, &is_varlena);
            fmgr_info_cxt(function, &output_, fcinfo->flinfo->fn_mcxt);
            getTypeInputInfo(element_, &function, &input_parameter_);
            fmgr_info_cxt(function, &input_, fcinfo->flinfo->fn_mcxt);
        });
        kind_ = tables::value_kind_of(element_);
        shifts_timestamps_ =
            texts_[kind_at] == "shift" && (element_ == TIMESTAMPOID || element_ == TIMESTAMPTZOID);
        // PL/pgSQL keeps a call's state while its variables change, so only constants are known to stay.
        const auto* call = reinterpret_cast<const FuncExpr*>(fcinfo->flinfo->fn_expr);
        is_fixed_ = IsA(call, FuncExpr) &&
                    std::ranges::all_of(std::array{kind_at, argument_at, key_at},
                                        [&](Position at) { return IsA(list_nth(call->args, at), Const); });
    }

    [[nodiscard]] bool serves(FunctionCallInfo fcinfo) const {
        return is_fixed_ || std::ranges::all_of(std::array{kind_at, argument_at, key_at}, [&](Position at) {
                   return text_in(PG_GETARG_DATUM(at)) == texts_.at(at);
               });
    }

    Datum apply(FunctionCallInfo fcinfo) {
        const masks::ValueType type{.kind = kind_,
                                    .max_length = PG_GETARG_UINT32(max_length_at),
                                    .ceiling = PG_GETARG_FLOAT8(ceiling_at)};
        return is_array_ ? of_array(PG_GETARG_DATUM(value_at), type)
                         : of_value(PG_GETARG_DATUM(value_at), type);
    }

private:
    Datum of_value(Datum value, const masks::ValueType& type) {
        if (element_ == TEXTOID) {
            return pg::to_value(masker_(pg::from_server(text_in(value)), type)).datum;
        }
        if (const Timestamp moment = DatumGetTimestamp(value); shifts_timestamps_ && is_ordinary(moment)) {
            constexpr std::int64_t seconds_before_2000 = 946'684'800;
            const auto since_2000 = std::chrono::floor<std::chrono::seconds>(pg::Duration{moment}).count();
            const std::int64_t seconds = since_2000 + seconds_before_2000;
            return TimestampGetDatum(moment + (masker_.shifted_moment(seconds) - seconds) * USECS_PER_SEC);
        }
        const pg::CanonicalText canonical;
        const std::string masked =
            masker_(pg::from_server(pg::call(OutputFunctionCall, &output_, value)), type);
        return pg::call(InputFunctionCall, &input_, pg::to_server(masked), input_parameter_, -1);
    }

    Datum of_array(Datum value, const masks::ValueType& type) {
        ArrayType* array = pg::call([&] { return DatumGetArrayTypeP(value); });
        Datum* elements = nullptr;
        bool* nulls = nullptr;
        int count = 0;
        pg::call(deconstruct_array, array, element_, length_, is_by_value_, alignment_, &elements, &nulls,
                 &count);
        for (int i = 0; i < count; ++i) {
            pg::check_for_interrupts();
            elements[i] = nulls[i] ? Datum{} : of_value(elements[i], type);
        }
        return PointerGetDatum(pg::call(construct_md_array, elements, nulls, ARR_NDIM(array), ARR_DIMS(array),
                                        ARR_LBOUND(array), element_, length_, is_by_value_, alignment_));
    }

    std::array<std::string, 3> texts_;
    masks::Masker masker_;
    masks::ValueKind kind_ = masks::ValueKind::other;
    bool is_array_ = false;
    bool shifts_timestamps_ = false;
    bool is_fixed_ = false;
    Oid element_ = InvalidOid;
    int16 length_ = 0;
    bool is_by_value_ = false;
    char alignment_ = 0;
    FmgrInfo output_{};
    FmgrInfo input_{};
    Oid input_parameter_ = InvalidOid;
};

/// The callback's argument is the call's PreparedMask, which it frees when the query ends.
PreparedMask& mask_for(FunctionCallInfo fcinfo) {
    FmgrInfo* function = fcinfo->flinfo;
    if (function->fn_extra == nullptr) {
        auto* callback = static_cast<MemoryContextCallback*>(
            pg::call(MemoryContextAllocZero, function->fn_mcxt, sizeof(MemoryContextCallback)));
        callback->func = [](void* mask) {
            std::default_delete<PreparedMask>{}(static_cast<PreparedMask*>(mask));
        };
        MemoryContextRegisterResetCallback(function->fn_mcxt, callback);
        function->fn_extra = callback;
    }
    auto* callback = static_cast<MemoryContextCallback*>(function->fn_extra);
    if (callback->arg == nullptr || !static_cast<PreparedMask*>(callback->arg)->serves(fcinfo)) {
        callback->func(std::exchange(callback->arg, std::make_unique<PreparedMask>(fcinfo).release()));
    }
    return *static_cast<PreparedMask*>(callback->arg);
}

} // namespace
} // namespace peersync::api

extern "C" {

PG_FUNCTION_INFO_V1(peersync_pseudonym);
Datum peersync_pseudonym(PG_FUNCTION_ARGS) {
    using namespace peersync;
    return pg::boundary([&] {
        // Release 0.1.0 declares this function with other arguments.
        if (PG_NARGS() != api::ceiling_at + 1) {
            throw Error{Reason::sync_disabled, "the extension is older than its library"}.with_hint(
                "Run ALTER EXTENSION pg_peersync UPDATE.");
        }
        return api::mask_for(fcinfo).apply(fcinfo);
    });
}
}
