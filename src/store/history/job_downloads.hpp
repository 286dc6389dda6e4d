// This unit keeps the sender's record of a download that a peer's job takes in steps. The record is what lets
// those requests pass as paid for, so it lasts only for so many requests, snapshots and days.
#pragma once

#include "store/history/history.hpp"

namespace peersync::store {

struct JobDownload {
    std::int64_t connection_id;
    std::string job;
    std::string pull_uuid;
    /// It tells whether a later request is for the same tables, columns and filters.
    std::string fingerprint;
    bool is_approved;
    bool may_take_snapshot = true;
};

/// Counts a request towards a job's download. Returns false if there is none, or it has reached a limit.
bool count_job_request(const Connection& connection, const std::string& job);

std::optional<JobDownload> find_job_download(const Connection& connection, const std::string& job);

/// Returns what is on record of the tables with these keys, as an object. An unknown key is left out.
wire::Json tables_of_download(const JobDownload& download, const std::vector<std::string>& keys);

/// Replaces any earlier download of the job. `tables` is an object with whatever steps are to be checked
/// against.
void add_job_download(const JobDownload& download, const wire::Json& tables);

/// Counts another snapshot, and shows the download as in progress again.
void resume_job_download(const JobDownload& download);

/// Notes records that have been charged, and that as many rows need not be charged for again.
void prepay_records(const JobDownload& download, std::int64_t records);
/// Takes up to `records` of those, and returns how many it took.
std::int64_t use_prepaid_records(const JobDownload& download, std::int64_t records);

/// Adds the records and bytes of a step to the transfers of the download's pull.
void add_step_to_pull(const PullEntry& step);

/// Writes the outcome into the history, and deletes the record.
void end_job_download(const JobDownload& download, bool is_completed);

/// Returns a digest of those settings of a connection that decide which rows and values it serves.
std::string digest_of_rules(const Connection& connection);

} // namespace peersync::store
