// This unit takes each table of an import through its stages: compare, receive, match, write and check. Pulls
// and sync_import_records feed it, and it changes rows in the caller's transaction. write/README.md says why
// the result is correct.
//
// Where it can, it writes a table before the next one arrives. New keys, setting bad rows aside, dry runs and
// statements need the whole picture first, so there all rows wait in temporary files.
#pragma once

#include "receive/match/comparisons.hpp"
#include "receive/plan/target_locks.hpp"
#include "receive/staging/received_rows.hpp"

#include <span>

namespace peersync::receive {

struct ImportedTable {
    store::RowCounts counts;
    /// They are still kept if any was rejected.
    std::unique_ptr<ReceivedRows> rows;
};

/// Returns a result for each target. If it throws, the caller must roll back.
std::vector<ImportedTable> import_rows(const ImportPlan& plan, TargetLocks& locks, const RowSource& source);

/// What a pull does with the rows that it has asked for.
using ImportStep = std::function<decltype(import_rows)>;

/// Returns true only if the target has no row, or none in its range if it has one.
bool has_nothing_to_match(const Target& target);
/// For a query on a range that may well be empty.
bool finds_no_row(const pg::Select& select);

/// Analyzes a table, given by its quoted name, if many of its rows have changed. Autovacuum would too, but
/// the queries that follow a large load should not have to wait for it.
void refresh_statistics(const std::string& table, const store::RowCounts& counts);

/// Throws unless the rows that have arrived add up to what the sender has.
void end_table(const ReceivedRows& rows, const Scope& scope, const RowSource& source, const ImportPlan& plan);

} // namespace peersync::receive
