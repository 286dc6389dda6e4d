#pragma once

#include "pg/sql/row_store.hpp"

namespace peersync::tables {

/// Writes the values of one column into a batch of the stream.
class ValueEncoder {
public:
    ValueEncoder(Oid type, bool is_binary, int encoding);

    /// Calls PostgreSQL unguarded: use it inside pg::call, pg::CanonicalText and pg::BinaryEncoding.
    void append(std::string& batch, Datum value);

private:
    /// The first two give the same bytes as the type's send function, without its allocation and copy.
    enum class Form { fixed_width, stored_bytes, send_function, text };

    Form form_ = Form::text;
    int width_ = 0;
    int encoding_;
    FmgrInfo function_{};
};

} // namespace peersync::tables
