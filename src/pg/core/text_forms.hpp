// How PostgreSQL writes and reads a value depends on the session's settings. Inside these scopes it does not,
// so a value means the same on both sites.
#pragma once

#include "pg/core/guard.hpp"

#include <string>

struct pg_tz;

namespace peersync::pg {

/// In this scope dates are ISO and in UTC, floats have every digit, and bytea is hex. It swaps the variables
/// behind the settings, which is cheap enough to do around each row, so that users' own functions keep seeing
/// their own settings.
class CanonicalText : NonCopyable {
public:
    CanonicalText();
    ~CanonicalText() { swap(); }

private:
    void swap();

    int date_style_;
    int interval_style_;
    int float_digits_ = 3;
    int bytea_output_;
    int xml_option_;
    bool array_nulls_ = true;
    pg_tz* time_zone_;
};

/// Sets the encoding that types' send and receive functions use for text.
class BinaryEncoding : NonCopyable {
public:
    explicit BinaryEncoding(int encoding);
    ~BinaryEncoding();

private:
    int previous_;
};

/// Returns the number of an encoding that BinaryEncoding can then use. Throws if there is no conversion to
/// it.
int prepare_encoding(const std::string& name);

std::string database_encoding();

} // namespace peersync::pg
