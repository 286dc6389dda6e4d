#include "receive/staging/save_rejections.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/core/report.hpp"
#include "store/history/rejected_rows.hpp"
#include "tables/values/record_writer.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

constexpr std::size_t rows_at_a_time = 200;
constexpr std::size_t bytes_at_a_time = std::size_t{2} << 20U;

std::string record_of(const TablePlan& plan, const IncomingRow& row) {
    std::vector<tables::NamedValue> values;
    for (std::size_t position = 0; position < plan.columns.size(); ++position) {
        const tables::Column& column = plan.columns[position].target;
        values.push_back({column.name, {column.type.type, row.value(position), row.is_null(position)}});
    }
    return tables::record_of(values);
}

} // namespace

void keep_rejected_rows(const ReceivedRows& received, const std::string& transfer,
                        const std::function<std::string(std::int64_t)>& record_at) {
    if (received.rejections().count() == 0) {
        return;
    }
    const TablePlan& plan = received.target().plan;
    pg::Cursor rows{
        {.sql = "SELECT r.c1, r.c2, i.* FROM reasons r JOIN incoming i USING (c0) ORDER BY i.c0",
         .stores = {{"reasons", &received.rejections().reasons()}, {"incoming", &received.store()}}}};
    const pg::Memory scratch;
    const pg::UsingMemory scope{scratch};
    store::RejectedRows batch;
    std::size_t bytes = 0;
    while (const auto row = rows.next()) {
        const IncomingRow incoming{{row->values + 2, row->nulls + 2}};
        batch.errors.push_back(pg::Value{TEXTOID, row->values[0], false}.as<std::string>());
        if (record_at) {
            batch.records.push_back(record_at(incoming.ordinal()));
        } else {
            batch.records.push_back(row->nulls[1]
                                        ? record_of(plan, incoming)
                                        : pg::Value{TEXTOID, row->values[1], false}.as<std::string>());
        }
        bytes += batch.records.back().size() + batch.errors.back().size();
        if (batch.errors.size() == rows_at_a_time || bytes >= bytes_at_a_time) {
            bytes = 0;
            store::add_rejected_rows(transfer, plan.target, plan.label, std::exchange(batch, {}));
            scratch.reset();
        }
    }
    store::add_rejected_rows(transfer, plan.target, plan.label, batch);
    pg::report(
        pg::Level::notice,
        fmt::format("{} row(s) for {} were rejected", received.rejections().count(), plan.label), {},
        fmt::format("SELECT record, error FROM sync_rejected_rows WHERE transfer_uuid = '{}'", transfer));
}

void explain_failure(Error& error, std::string_view what_stays) {
    pg::explain_lock_timeout(error);
    if (!error.reason && pg::is_deadlock(error)) {
        error.hint =
            "The pull gave way to a transaction that waited for it, as CREATE INDEX CONCURRENTLY does. "
            "Try again when that has ended.";
    }
    classify(error);
    if (error.reason) {
        error.add_detail(what_stays);
    }
    if (error.reason == Reason::constraint_violation && error.hint.empty()) {
        error.hint = "Mend the row or the table, or keep the other rows with on_error => 'skip'.";
    }
}

} // namespace peersync::receive
