// The function behind the built-in masks. It runs for every value, so it reads its arguments by position.
#include "policy/pseudonym.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"

extern "C" {
#include <utils/builtins.h>

PG_FUNCTION_INFO_V1(peersync_pseudonym);
Datum peersync_pseudonym(PG_FUNCTION_ARGS) {
    using namespace peersync;
    const auto text_at = [&](int position) {
        const text* argument = pg::call([&] { return PG_GETARG_TEXT_PP(position); });
        return pg::from_server({VARDATA_ANY(argument), VARSIZE_ANY_EXHDR(argument)});
    };
    return pg::boundary([&] {
        const std::string result =
            policy::pseudonym(parse_keyword<policy::Pseudonym>(text_at(0), "pseudonym"), text_at(1),
                              text_at(2), PG_GETARG_UINT32(3));
        return PointerGetDatum(pg::call(cstring_to_text, result.c_str()));
    });
}
}
