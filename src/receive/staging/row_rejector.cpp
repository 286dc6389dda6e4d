#include "receive/staging/row_rejector.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {

RowRejector::RowRejector(const TablePlan& plan, OnError on_error) : plan_{plan} {
    if (on_error == OnError::skip) {
        reasons_.emplace(std::vector<pg::ColumnType>{{INT8OID}, {TEXTOID}, {TEXTOID}});
    }
}

void RowRejector::reject(std::int64_t ordinal, const std::string& row, Error error,
                         const std::optional<std::string>& record) {
    classify(error);
    if (!reasons_) {
        error.add_detail(fmt::format("It concerns {} for table \"{}\".", row, plan_.label));
        if (error.hint.empty()) {
            error.hint = "Mend the row or the table, or keep the other rows with on_error => 'skip'.";
        }
        throw std::move(error);
    }
    if (contains(ordinal)) {
        return;
    }
    rejected_.resize(std::max(rejected_.size(), static_cast<std::size_t>(ordinal) + 1));
    rejected_[ordinal] = true;

    const pg::Memory scratch;
    const pg::UsingMemory scope{scratch};
    const pg::RowView reason = pg::RowView::allocate(3);
    const pg::Value given_record = pg::to_value(record);
    reason.set(ordinal_column, Int64GetDatum(ordinal));
    reason.set(error_column, pg::to_value(fmt::format("{}. {}", error.message, error.full_detail())).datum);
    reason.set(record_column, given_record.datum, given_record.is_null);
    reasons_->add(reason);
}

void RowRejector::reject_local(std::int64_t ordinal, const pg::RowView& row, Error error) {
    const std::string name = name_local_row(plan_, ordinal, row);
    if (ordinal == no_ordinal) {
        error.add_detail(fmt::format("It concerns deleting {} from table \"{}\".", name, plan_.label));
        throw std::move(error);
    }
    reject(ordinal, name, std::move(error));
}

Error row_security_violation(const TablePlan& plan) {
    Error error{Reason::permission_denied, "a change violates the row-level security policy of table \"{}\"",
                plan.label};
    // Without a reason it counts as PostgreSQL's own error about a row.
    error.reason.reset();
    return error;
}

void classify(Error& error) {
    if (error.reason || !tables::is_fault_of_row(error)) {
        return;
    }
    if (error.sqlstate == sqlstate_of(Reason::reference_violation)) {
        error.reason = Reason::reference_violation;
    } else if (error.sqlstate == sqlstate_of(Reason::permission_denied)) {
        error.reason = Reason::permission_denied;
    } else {
        error.reason =
            error.sqlstate.starts_with("22") ? Reason::inexact_value : Reason::constraint_violation;
    }
}

} // namespace peersync::receive
