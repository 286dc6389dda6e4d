#include "wire/stream/step_messages.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <algorithm>

namespace peersync::wire {

CutsRequest CutsRequest::from_json(const Json& json) {
    CutsRequest request{.table = table_name_from_json(json),
                        .column = identifier_from_json(json["column"]),
                        .rows = json["rows"].integer()};
    const std::vector<Json> ranges = json["ranges"].elements();
    if (request.rows < min_step_rows || ranges.empty() || ranges.size() > max_ranges_to_cut) {
        throw Error{Reason::invalid_argument,
                    "a request for cuts takes 1 to {} ranges, and pieces of at least {} rows",
                    max_ranges_to_cut, min_step_rows};
    }
    std::ranges::transform(ranges, std::back_inserter(request.ranges), Condition::from_json);
    return request;
}

Json CutsRequest::to_json() const {
    Json list = Json::array();
    for (const Condition& range : ranges) {
        list.push_back(range.to_json());
    }
    return table_name_to_json(table).set("column", column).set("rows", rows).set("ranges", list);
}

CutSampling::CutSampling(const CutsRequest& request, std::int64_t rows_of_table, bool has_index_for_ranges) {
    // A sample takes whole pages, so this many rows for each step are about a hundred pages.
    constexpr std::int64_t sampled_rows_per_step = 10'000;
    // Without an index, each range costs a scan of the table.
    constexpr std::int64_t max_ranges_without_index = 16;
    const std::int64_t max_ranges =
        has_index_for_ranges ? std::int64_t{max_cuts} : max_ranges_without_index * std::ssize(request.ranges);
    const std::int64_t rows = std::max(request.rows, rows_of_table / max_ranges);
    stride = std::min(rows, sampled_rows_per_step);
    if (stride < rows) {
        percent = 100.0 * static_cast<double>(stride) / static_cast<double>(rows);
    }
}

bool add_cut(std::vector<std::string>& cuts, std::string value) {
    if (value.size() > max_cut_bytes || (!cuts.empty() && cuts.back() == value)) {
        return false;
    }
    cuts.push_back(std::move(value));
    return true;
}

Cuts cuts_from_json(const Json& json, const CutsRequest& request) {
    Cuts cuts;
    std::size_t count = 0;
    bool are_short = true;
    for (const Json& of_range : json.elements()) {
        const std::vector<std::string>& values = cuts.emplace_back(of_range.strings());
        count += values.size();
        are_short = are_short &&
                    std::ranges::all_of(values, [](const auto& cut) { return cut.size() <= max_cut_bytes; });
    }
    if (cuts.size() != request.ranges.size() || count > max_cuts || !are_short) {
        throw Error{Reason::protocol_violation, "the cuts of table \"{}\" are not those that were asked for",
                    printable(request.table.name)};
    }
    return cuts;
}

Condition step_filter(const std::optional<Condition>& of_job, const std::optional<Condition>& range) {
    return {.operands = {of_job.value_or(Condition{}), range.value_or(Condition{})}};
}

Condition range_in(const Condition& filter) {
    if (filter.op != Operator::all || filter.operands.size() != 2) {
        throw Error{Reason::protocol_violation, "the filter of a step must be that of its job, and a range"};
    }
    return filter.operands.back();
}

std::string uuid_from_json(const Json& json) {
    constexpr std::string_view form = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";
    std::string text = json.string();
    if (!std::ranges::equal(text, form, [](char given, char wanted) {
            return wanted == '-' ? given == '-'
                                 : (given >= '0' && given <= '9') || (given >= 'a' && given <= 'f');
        })) {
        throw Error{Reason::protocol_violation, "\"{}\" is not a uuid", printable(text)};
    }
    return text;
}

} // namespace peersync::wire
