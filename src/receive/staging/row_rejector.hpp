// This unit decides what becomes of a bad row: it ends the import, or under on_error => 'skip' it is set
// aside. Either way the user learns which row it was, and why.
#pragma once

#include "pg/core/transaction.hpp"
#include "receive/staging/incoming_row.hpp"
#include "tables/schema/row_label.hpp"

namespace peersync::receive {

class RowRejector : pg::NonCopyable {
public:
    /// The columns of reasons(). The record is NULL if it can be made from the incoming row.
    enum Column : std::size_t { ordinal_column, error_column, record_column };

    RowRejector(const TablePlan& plan, OnError on_error);

    /// `row` is how name_row() calls it. Throws unless bad rows are skipped.
    void reject(std::int64_t ordinal, const std::string& row, Error error,
                const std::optional<std::string>& record = {});

    /// Rejects a row that has the target's layout. A delete cannot be set aside, so for that it always
    /// throws.
    void reject_local(std::int64_t ordinal, const pg::RowView& row, Error error);

    [[nodiscard]] bool skips_bad_rows() const { return reasons_.has_value(); }
    [[nodiscard]] bool contains(std::int64_t ordinal) const {
        return static_cast<std::size_t>(ordinal) < rejected_.size() && rejected_[ordinal];
    }
    [[nodiscard]] std::int64_t count() const { return reasons_ ? reasons_->size() : 0; }
    [[nodiscard]] const pg::RowStore& reasons() const { return reasons_.value(); }

private:
    const TablePlan& plan_;
    std::vector<bool> rejected_;
    std::optional<pg::RowStore> reasons_;
};

/// Returns the error for a change that a policy forbids.
Error row_security_violation(const TablePlan& plan);

/// Gives one of PostgreSQL's errors about data the reason that fits it.
void classify(Error& error);

/// Runs `attempt(begin, end)` in a subtransaction, and where that fails on a row, on each half in turn. So
/// one bad row among n costs about 2 log n subtransactions. Calls `reject(index, error)` for each bad row.
template <class Attempt, class Reject>
void isolate_bad_rows(std::size_t begin, std::size_t end, const Attempt& attempt, const Reject& reject) {
    try {
        return pg::in_subtransaction([&] { attempt(begin, end); });
    } catch (const Error& error) {
        if (!tables::is_fault_of_row(error)) {
            throw;
        }
        if (end - begin == 1) {
            return reject(begin, error);
        }
    }
    const std::size_t middle = begin + (end - begin) / 2;
    isolate_bad_rows(begin, middle, attempt, reject);
    isolate_bad_rows(middle, end, attempt, reject);
}

} // namespace peersync::receive
