// This unit writes rows as JSON records. In our own form, sync_import_records reads every value back exactly.
#pragma once

#include "pg/core/value.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

/// A json or jsonb value that JSON itself would alter travels as `{"__text__": "<its text>"}`: JSON's null,
/// which is not NULL, and json text with its own spacing or order of keys.
constexpr std::string_view verbatim_key = "__text__";

struct NamedValue {
    std::string name;
    pg::Value value;
};

/// Returns a JSON object. Numbers, booleans, arrays and composites are JSON's own wherever that loses
/// nothing; everything else is a string with the value's text.
std::string record_of(const std::vector<NamedValue>& values, wire::RecordForm form = wire::RecordForm::own);

/// Returns the text that reads back as the same value.
std::string exact_text_of(const pg::Value& value);

} // namespace peersync::tables
