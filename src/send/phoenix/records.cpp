#include "send/phoenix/records.hpp"

#include "send/download/download.hpp"
#include "wire/phoenix/messages.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>
#include <charconv>

namespace peersync::send {
namespace {

using wire::Condition;
using wire::Json;
using wire::Operator;

/// An answer is held in memory. A piece ends well before this; a page of a fixed length cannot end early.
constexpr std::size_t max_answer_bytes = std::size_t{32} << 20U;

class RecordCollector final : public RowSink {
public:
    RecordCollector(Records& records, bool must_be_whole)
        : records_{records}, must_be_whole_{must_be_whole} {}

    void start_table(const wire::TableRequest& /*table*/) override { records_.json = "["; }

    void write_rows(std::string_view batch, std::int64_t /*rows*/) override {
        std::string copy{batch};
        for (wire::BatchReader reader{copy}; !reader.at_end();) {
            if (records_.json.size() > max_answer_bytes) {
                throw Error{Reason::request_too_large, "the answer is over {} MB after {} rows",
                            max_answer_bytes >> 20U, records_.count}
                    .with_hint("Lower the limit, or use pull-data.");
            }
            const std::span<char> record = reader.next_value().value();
            records_.json.append(records_.count++ == 0 ? "" : ",").append(record.data(), record.size());
        }
    }

    void stop_short(const std::vector<std::string>& last_key) override {
        if (must_be_whole_) {
            throw Error{
                Reason::incomplete_table,
                "the table does not fit one page of {} rows, and this PhoenixKitSync reads no further",
                records_.count}
                .with_detail("A page has at most max_records_per_request rows, and ends after 16 MB.")
                .with_hint(
                    "Update PhoenixKitSync, or have the sender's admin raise max_records_per_request.");
        }
        records_.more_after = last_key;
    }
    void end_table() override { records_.json += ']'; }
    [[nodiscard]] std::int64_t bytes_written() const override { return std::ssize(records_.json); }

private:
    Records& records_;
    bool must_be_whole_;
};

std::optional<std::int64_t> whole_number(const Json& value) {
    if (!value.is_string()) {
        return value.is_integer() ? std::optional{value.integer()} : std::nullopt;
    }
    const std::string text{trimmed(value.string())};
    std::int64_t number = 0;
    const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), number);
    return failure == std::errc{} && end == text.data() + text.size() ? std::optional{number} : std::nullopt;
}

Condition comparison(const std::string& column, Operator op, std::string value) {
    return {.op = op, .column = column, .values = {{.text = std::move(value)}}};
}

void expect_filter(bool holds, std::string_view rule) {
    if (!holds) {
        throw Error{Reason::invalid_filter, "invalid filter: {}", rule};
    }
}

std::string key_text(const Json& value, bool is_integer) {
    const std::optional<std::int64_t> number = whole_number(value);
    if (is_integer || value.is_integer()) {
        expect_filter(number.has_value(), "the key is a whole number");
        return std::to_string(number.value());
    }
    expect_filter(value.is_string(), "a key is a number or a string");
    return value.string();
}

/// Throws unless the table has a key that takes a filter.
bool has_integer_key(const wire::TableDescription& table) {
    if (table.primary_key.empty()) {
        throw Error{Reason::no_primary_key, "the table has no primary key to filter by"};
    }
    if (table.primary_key.size() > 1) {
        throw Error{Reason::filter_needs_single_key, "a filter needs a primary key of one column"};
    }
    const auto column =
        std::ranges::find(table.columns, table.primary_key.front(), &wire::ColumnDescription::name);
    const std::string type = column == table.columns.end() ? "" : column->portable_type.value_or("");
    const bool is_integer = type == "int2" || type == "int4" || type == "int8";
    if (!is_integer && type != "uuid" && type != "text" && type != "varchar") {
        throw Error{Reason::unsupported_key_type,
                    "a filter needs a key that is a whole number, a uuid or text"};
    }
    return is_integer;
}

} // namespace

Records read_records(Gate& gate, const wire::TableDescription& table, RecordsWanted wanted) {
    wire::TableRequest request{.name = table.name,
                               .columns = {},
                               .filter = wanted.filter,
                               .filter_text = wanted.filter ? wanted.filter->to_text() : "",
                               .page = wanted.page};
    for (const wire::ColumnDescription& column : table.columns) {
        request.columns.push_back({.name = column.name, .type = column.type});
    }
    Records records;
    RecordCollector sink{records, wanted.must_be_whole};
    records.was_approved =
        download(gate, {.encoding = "UTF8", .strategy = wanted.strategy, .tables = {std::move(request)}},
                 sink, wanted.is_approved);
    return records;
}

std::string with_records(const Json& members, std::string_view name, const Records& records) {
    std::string text = members.dump();
    text.back() = ',';
    return fmt::format(R"({}"{}":{}}})", text, name, records.json);
}

std::int64_t number_in(const Json& request, const std::string& name, std::int64_t otherwise,
                       std::int64_t least, std::int64_t most) {
    const std::optional<std::int64_t> number =
        request[name].is_null() ? otherwise : whole_number(request[name]);
    if (!number) {
        throw Error{Reason::invalid_argument, "{} must be a whole number", name};
    }
    return std::clamp(*number, least, most);
}

std::optional<Condition> key_filter(const Json& request, const wire::TableDescription& table) {
    const Json ids = request["ids"];
    const bool has_range = !request["id_start"].is_null() || !request["id_end"].is_null();
    if (ids.is_null() && !has_range) {
        return std::nullopt;
    }
    const bool is_integer = has_integer_key(table);
    const std::string& key = table.primary_key.front();
    Condition filter;
    if (has_range) {
        expect_filter(ids.is_null(), "give ids or a range, not both");
        expect_filter(is_integer, "a range needs a key that is a whole number");
        for (const auto& [bound, op] :
             {std::pair{"id_start", Operator::ge}, std::pair{"id_end", Operator::le}}) {
            if (!request[bound].is_null()) {
                filter.operands.push_back(comparison(key, op, key_text(request[bound], true)));
            }
        }
        return filter;
    }
    const std::vector<Json> values = ids.is_array() ? ids.elements() : std::vector<Json>{};
    expect_filter(!values.empty() && values.size() <= wire::phoenix::max_ids,
                  "ids is a list of 1 to 1000 keys");
    filter = {.op = Operator::in, .column = key};
    for (const Json& value : values) {
        filter.values.push_back({.text = key_text(value, is_integer)});
    }
    return filter;
}

/// `a >= 1 AND (a > 1 OR b > 2)`, whose first part an index can use.
Condition rows_after(const Json& key, const wire::TableDescription& table) {
    const auto has_value = [&](const std::string& column) {
        return key[column].is_string() || key[column].is_integer();
    };
    if (!key.is_object() || key.members().size() != table.primary_key.size() ||
        !std::ranges::all_of(table.primary_key, has_value)) {
        throw Error{Reason::invalid_cursor, "\"after\" is not a key of this table"}.with_hint(
            "Send next_after back as it came.");
    }
    std::optional<Condition> later;
    for (const std::string& column : std::vector(table.primary_key.rbegin(), table.primary_key.rend())) {
        const std::string value = key_text(key[column], false);
        const Condition greater = comparison(column, Operator::gt, value);
        later = !later ? greater
                       : Condition{.operands = {comparison(column, Operator::ge, value),
                                                {.op = Operator::any, .operands = {greater, *later}}}};
    }
    return later.value();
}

} // namespace peersync::send
