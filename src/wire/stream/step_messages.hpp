// These are the messages of a job in steps, which docs/stream.md describes. Each of its requests, on any
// route of the stream, has the member `job`. Those for rows and cuts also name the `snapshot` that they read.
#pragma once

#include "wire/stream/stream_messages.hpp"

namespace peersync::wire {

/// Takes a RowsRequest for all that the job will read, and answers with the name of a snapshot.
constexpr std::string_view hold_route = "api/stream/hold";
constexpr std::string_view cuts_route = "api/stream/cuts";
/// Ends the job's download. `completed` says whether the receiver has all that it wanted.
constexpr std::string_view release_route = "api/stream/release";

/// Cuts are values that no quota counts, so they must be few.
constexpr std::int64_t min_step_rows = 1000;
constexpr std::size_t max_ranges_to_cut = 100;
constexpr std::size_t max_cuts = 10'000;
constexpr std::size_t max_cut_bytes = 1000;

/// Asks for values of a column that cut some ranges of a table into pieces of about `rows` rows.
struct CutsRequest {
    policy::TableName table;
    std::string column;
    std::int64_t rows = 0;
    std::vector<Condition> ranges = {};

    /// Throws if the request is beyond the limits.
    static CutsRequest from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

/// How a sender finds cuts: it sorts a sample of the table's pages, and takes every `stride`th value.
struct CutSampling {
    CutSampling(const CutsRequest& request, std::int64_t rows_of_table, bool has_index_for_ranges);

    std::int64_t stride;
    /// This is unset if the whole table is read.
    std::optional<double> percent;
};

/// Adds a value to the cuts of a range, unless it is too long or the same as the last. Returns whether it
/// did.
bool add_cut(std::vector<std::string>& cuts, std::string value);

/// For each range, its cuts as canonical text in ascending order. Text ascends bytewise.
using Cuts = std::vector<std::vector<std::string>>;

/// Throws unless there is a list for each range of the request, and all are within the limits.
Cuts cuts_from_json(const Json& json, const CutsRequest& request);

/// Returns the filter of a step. The job's filter is always the first operand, so the sender can put the one
/// in its place that it has on record.
Condition step_filter(const std::optional<Condition>& of_job, const std::optional<Condition>& range);
/// Returns the range in a step's filter. Throws if step_filter() has not made it.
Condition range_in(const Condition& filter);

/// Returns the name of a job or a snapshot. Throws unless it is a uuid.
std::string uuid_from_json(const Json& json);

} // namespace peersync::wire
