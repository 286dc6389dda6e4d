#include "pg/core/text_forms.hpp"

#include "base/text.hpp"

#include <utility>

extern "C" {
#include <mb/pg_wchar.h>
#include <pgtime.h>
#include <utils/array.h>
#include <utils/bytea.h>
#include <utils/float.h>
#include <utils/xml.h>
}

namespace peersync::pg {
namespace {

pg_tz* universal_time() {
    // The server never frees a time zone.
    static pg_tz* const zone = call(pg_tzset, "GMT");
    return zone;
}

} // namespace

CanonicalText::CanonicalText()
    : date_style_{USE_ISO_DATES}, interval_style_{INTSTYLE_POSTGRES}, bytea_output_{BYTEA_OUTPUT_HEX},
      xml_option_{XMLOPTION_CONTENT}, time_zone_{universal_time()} {
    swap();
}

void CanonicalText::swap() {
    std::swap(date_style_, DateStyle);
    std::swap(interval_style_, IntervalStyle);
    std::swap(float_digits_, extra_float_digits);
    std::swap(bytea_output_, bytea_output);
    std::swap(xml_option_, xmloption);
    std::swap(array_nulls_, Array_nulls);
    std::swap(time_zone_, session_timezone);
}

BinaryEncoding::BinaryEncoding(int encoding) : previous_{pg_get_client_encoding()} {
    if (encoding != previous_ && call(SetClientEncoding, encoding) < 0) {
        throw Error{Reason::internal_error, "encoding {} was not prepared", pg_encoding_to_char(encoding)};
    }
}

BinaryEncoding::~BinaryEncoding() {
    if (pg_get_client_encoding() != previous_) {
        restore(SetClientEncoding, previous_);
    }
}

int prepare_encoding(const std::string& name) {
    const int encoding = pg_valid_server_encoding(name.c_str());
    if (encoding < 0 || call(PrepareClientEncoding, encoding) < 0) {
        throw Error{Reason::type_mismatch, "text cannot be converted between the encodings {} and {}",
                    database_encoding(), printable(name, 40)};
    }
    return encoding;
}

std::string database_encoding() {
    return GetDatabaseEncodingName();
}

} // namespace peersync::pg
