#include "store/history/job_downloads.hpp"

#include "policy/secret.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

constexpr std::int32_t max_requests_of_a_job = 100'000;
constexpr std::int32_t max_snapshots_of_a_job = 32;
constexpr pg::Duration life_of_a_download = std::chrono::days{7};

} // namespace

bool count_job_request(const Connection& connection, const std::string& job) {
    return !owner_query("UPDATE peersync.job_download SET requests = requests + 1"
                        " WHERE connection_id = $1 AND job = $2::uuid AND requests < $3"
                        " AND started_at > now() - $4 RETURNING 1",
                        connection.id, job, max_requests_of_a_job, life_of_a_download)
                .empty();
}

std::optional<JobDownload> find_job_download(const Connection& connection, const std::string& job) {
    const pg::Rows found =
        owner_query("SELECT pull_uuid, fingerprint, is_approved, snapshots"
                    " FROM peersync.job_download WHERE connection_id = $1 AND job = $2::uuid",
                    connection.id, job);
    if (found.empty()) {
        return std::nullopt;
    }
    const pg::Row& row = found.front();
    return JobDownload{.connection_id = connection.id,
                       .job = job,
                       .pull_uuid = row.get<std::string>("pull_uuid"),
                       .fingerprint = row.get<std::string>("fingerprint"),
                       .is_approved = row.get<bool>("is_approved"),
                       .may_take_snapshot = row.get<std::int32_t>("snapshots") < max_snapshots_of_a_job};
}

wire::Json tables_of_download(const JobDownload& download, const std::vector<std::string>& keys) {
    return owner_value<wire::Json>(
        "SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM peersync.job_download, jsonb_each(tables)"
        " WHERE connection_id = $1 AND job = $2::uuid AND key = ANY ($3)",
        download.connection_id, download.job, keys);
}

void add_job_download(const JobDownload& download, const wire::Json& tables) {
    owner_query("DELETE FROM peersync.job_download"
                " WHERE connection_id = $1 AND (job = $2::uuid OR started_at <= now() - $3)",
                download.connection_id, download.job, life_of_a_download);
    owner_query("INSERT INTO peersync.job_download VALUES ($1, $2::uuid, $3::uuid, $4, $5, $6)",
                download.connection_id, download.job, download.pull_uuid, download.fingerprint,
                download.is_approved, tables);
}

void resume_job_download(const JobDownload& download) {
    owner_query("UPDATE peersync.job_download SET snapshots = snapshots + 1 WHERE connection_id = $1 AND job "
                "= $2::uuid",
                download.connection_id, download.job);
    owner_query("UPDATE peersync.pull SET status = 'in_progress', error_message = NULL, finished_at = NULL"
                " WHERE uuid = $1::uuid AND provisional",
                download.pull_uuid);
}

void prepay_records(const JobDownload& download, std::int64_t records) {
    owner_query(
        "UPDATE peersync.job_download SET prepaid = prepaid + $3 WHERE connection_id = $1 AND job = $2::uuid",
        download.connection_id, download.job, records);
}

std::int64_t use_prepaid_records(const JobDownload& download, std::int64_t records) {
    const auto used = owner_value<std::int64_t>("SELECT least(coalesce(max(prepaid), 0), $3)"
                                                " FROM peersync.job_download"
                                                " WHERE connection_id = $1 AND job = $2::uuid",
                                                download.connection_id, download.job, records);
    if (used > 0) {
        prepay_records(download, -used);
    }
    return used;
}

void add_step_to_pull(const PullEntry& step) {
    owner_query("UPDATE peersync.transfer AS t"
                " SET records_transferred = t.records_transferred + sent.records_transferred,"
                " bytes_transferred = t.bytes_transferred + sent.bytes_transferred"
                " FROM peersync.pull AS p, jsonb_populate_recordset(NULL::peersync.transfer, $2) AS sent"
                " WHERE p.uuid = $1::uuid AND t.pull_id = p.id AND t.table_name = sent.table_name",
                step.uuid, step.to_json()["tables"]);
}

void end_job_download(const JobDownload& download, bool is_completed) {
    owner_query("DELETE FROM peersync.job_download WHERE connection_id = $1 AND job = $2::uuid",
                download.connection_id, download.job);
    owner_query("UPDATE peersync.pull SET provisional = false, finished_at = clock_timestamp(),"
                " status = CASE WHEN $2 THEN 'completed' ELSE 'cancelled' END,"
                " error_reason = CASE WHEN NOT $2 THEN 'cancelled' END,"
                " error_message = CASE WHEN NOT $2 THEN 'the receiver gave up its job' END"
                " WHERE uuid = $1::uuid AND provisional",
                download.pull_uuid, is_completed);
}

std::string digest_of_rules(const Connection& connection) {
    return policy::sha256_hex(owner_value<std::string>(
        "SELECT ARRAY(SELECT ROW(excluded_tables, row_filters, masks, mask_key, run_as)"
        " FROM peersync.connection WHERE id = $1)",
        connection.id));
}

} // namespace peersync::store
