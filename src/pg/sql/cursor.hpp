#pragma once

#include "pg/sql/query.hpp"
#include "pg/sql/row_store.hpp"

struct ParamListInfoData;
struct Query;
struct QueryDesc;
struct QueryEnvironment;
struct RawStmt;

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

/// A SELECT whose rows are pulled one by one, so that a result of any size needs no memory and no copy.
///
/// Unqualified names in the SQL mean PostgreSQL's own objects, while functions that the query runs, in views
/// and policies, see the ordinary search path.
class Cursor : NonCopyable {
public:
    explicit Cursor(const Select& select);
    /// For a user's own SQL, as parsed from `text`. Its names mean what they would in the user's session.
    Cursor(RawStmt* statement, const char* text);
    ~Cursor();

    /// The row stays valid until the next call.
    std::optional<RowView> next();
    /// Passes over rows, for much less than it costs to read them.
    void skip(std::int64_t rows);
    /// Runs the query again, over what its stores hold now.
    void rewind();
    /// Adds all further rows to `store`.
    void drain_into(RowStore& store);
    [[nodiscard]] TupleDesc shape() const;
    [[nodiscard]] std::int64_t estimated_rows() const;

private:
    void start(Query* query, const char* sql, ParamListInfoData* parameters, QueryEnvironment* environment,
               Sees sees);
    TupleTableSlot* next_slot();

    Memory memory_;
    QueryDesc* query_ = nullptr;
};

} // namespace peersync::pg
