// This unit holds all that is settled about one table before its first row arrives. No later stage changes
// any of it.
#pragma once

#include "pg/sql/query.hpp"
#include "receive/plan/rights.hpp"
#include "store/history/history.hpp"
#include "tables/schema/references.hpp"

#include <list>

namespace peersync::receive {

struct Target {
    /// Returns whether the rows get other keys here than they have on the sender.
    [[nodiscard]] bool changes_keys() const;
    /// Returns whether the import compares and matches by the caller's transaction snapshot.
    [[nodiscard]] bool keeps_callers_snapshot() const { return sees == pg::Sees::own_snapshot; }

    TablePlan plan;
    ImportOptions options;
    Rights rights;
    pg::FiringTriggers triggers;
    /// Its place in the order in which the tables arrive.
    std::size_t position;
    pg::Sees sees;
    store::WritePath write_path;
    /// Rows here are known by their addresses and go through the direct writer. That also holds for the dry
    /// run of a plain table that a pull would write through SQL.
    bool is_direct;
    /// Completes "It is written through SQL, since ...".
    std::string why_sql;
};

/// Returns which rows an import goes by at the caller's isolation level. Call it before any subtransaction
/// begins.
pg::Sees snapshot_for(const ImportOptions& options);

/// The tables of one import, parents first, and every foreign key that their rows take part in.
struct ImportPlan {
    /// Throws if the caller lacks a privilege, or if two tables would be written to the same target.
    ImportPlan(std::vector<TablePlan> plans, const ImportOptions& options, pg::Sees sees);

    /// Throws `schema_changed` if partitions, foreign keys or triggers are no longer as planned.
    void require_unchanged() const;

    std::vector<Target> targets;
    std::vector<tables::Reference> references;
};

/// Keeps relations open. PostgreSQL then refuses to alter, truncate or drop them, also to this session's own
/// triggers and functions, so that plans and row addresses stay true.
class HeldOpen : pg::NonCopyable {
public:
    HeldOpen() = default;
    /// Holds the targets, and the tables at the other ends of their foreign keys.
    explicit HeldOpen(const ImportPlan& plan);

    void add(Oid relation) { relations_.emplace_back(relation, AccessShareLock); }

private:
    std::list<pg::OpenRelation> relations_;
};

} // namespace peersync::receive
