// This unit writes the values of one column into a batch of the stream. The bytes are those of the type's
// send or output function, whatever short cut makes them.
#pragma once

#include "pg/sql/row_store.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

class ValueEncoder {
public:
    ValueEncoder(Oid type, const wire::ColumnRequest& request, int encoding);

    /// Calls PostgreSQL unguarded, so call this inside pg::call, pg::CanonicalText and pg::BinaryEncoding.
    void append(std::string& batch, Datum value);

private:
    /// The first two give the same bytes as the type's send function, without its allocation and copy.
    enum class Form { fixed_width, stored_bytes, send_function, text, text_with_amounts };

    Oid type_;
    Form form_ = Form::text;
    int width_ = 0;
    int encoding_;
    FmgrInfo function_{};
};

} // namespace peersync::tables
