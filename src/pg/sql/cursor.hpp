// This unit runs generated statements the way a portal does, through ExecutorStart, ExecutorRun and
// ExecutorEnd. Every extension's hooks therefore see them, and a cursor reads what the same SQL would read in
// a session.
#pragma once

#include "pg/sql/query.hpp"
#include "pg/sql/row_store.hpp"
#include "pg/sql/storage.hpp"

#include <functional>

struct ParamListInfoData;
struct Query;
struct QueryDesc;
struct QueryEnvironment;
struct RawStmt;
struct SnapshotData;

namespace peersync::pg {

/// A store that a query reads like a table of this name.
struct NamedRows {
    std::string name;
    const RowStore* rows;
};

struct Select {
    std::string sql;
    std::vector<Value> parameters = {};
    std::vector<NamedRows> stores = {};
    Sees sees = Sees::own_snapshot;
    /// The alias of a subquery to treat like a security-barrier view: outer conditions that could leak a
    /// value through an error never see the rows that it leaves out.
    std::string barrier = {};
};

/// Returns the query as the planner would get it, with views and policies put in.
Query* rewritten_query(const Select& select);

/// A query whose rows are read a few at a time, so that a result of any size needs little memory. A statement
/// that writes is run to its end by the constructor instead, and the rows that it returns wait in memory.
///
/// Unqualified names in the SQL mean PostgreSQL's own objects, while functions that the query runs, in views
/// and policies, see the ordinary search path.
class Cursor : NonCopyable {
public:
    /// Takes a row, which is valid during the call, and returns whether it wants another.
    using Visitor = std::function<bool(const RowView&)>;

    explicit Cursor(const Select& select);
    /// For a user's own SQL, as parsed from `text`. Its names mean what they would in the user's session.
    Cursor(RawStmt* statement, const char* text);
    ~Cursor();

    /// Returns a row that stays valid until the cursor is used again. This reads ahead and copies the rows.
    std::optional<RowView> next();
    /// Shows further rows to `visit` without copying them, until it has enough or the rows end. The visitor
    /// may throw and may run other queries, but must not use this cursor.
    void for_each(const Visitor& visit);
    /// Runs the query again, over what its stores hold now. No hook learns of this, so a query on a table
    /// that is not plain needs a new cursor instead.
    void rewind();
    /// Adds all further rows to `store`.
    void drain_into(RowStore& store);

    [[nodiscard]] TupleDesc shape() const;
    [[nodiscard]] std::int64_t estimated_rows() const;
    /// Whether the plan takes its rows straight from these tables, through PostgreSQL's own kinds of scan.
    [[nodiscard]] bool scans_only(std::vector<Oid> tables) const;
    /// Returns the tables that the plan reads from end to end, or nothing if it gets rows in any other way.
    [[nodiscard]] std::optional<std::vector<Oid>> tables_read_whole() const;
    /// The snapshot lasts as long as the cursor.
    [[nodiscard]] SnapshotData* snapshot() const;

private:
    void start(Query* query, const char* sql, ParamListInfoData* parameters, QueryEnvironment* environment,
               Sees sees);
    /// A null `visit` discards the rows, and zero `max_rows` is no limit.
    void run(const Visitor* visit, std::uint64_t max_rows);
    void read_ahead(std::uint64_t max_rows, std::size_t max_bytes);

    Memory memory_;
    QueryDesc* query_ = nullptr;
    /// The executor must not be asked for rows once it has given the last.
    bool is_at_end_ = false;

    Memory ahead_memory_;
    std::vector<RowView> ahead_;
    std::size_t next_ahead_ = 0;
};

} // namespace peersync::pg
