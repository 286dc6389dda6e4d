// A slice is the rows of a pull with `follow`: those that the pull's filters pick, and those that foreign
// keys lead to from there.
//
// Rows are known by their addresses, which hold for as long as the snapshot does. Each step joins only the
// rows that the step before has found, so where the keys are indexed the cost is by the size of the slice.
// The joins see what the peer would see, masks and all, so a slice tells nothing that the tables themselves
// would not.
#pragma once

#include "send/offer/reference_graph.hpp"

#include <bitset>
#include <memory>

namespace peersync::send {

class Slice : pg::NonCopyable {
public:
    /// Adds a table with no rows. Every table of the graph must be added.
    void add_table(const tables::Source& source);
    /// Picks the rows that pass the filter.
    void pick(Oid table, const std::optional<wire::Condition>& filter);

    /// Adds the rows that refer to the picked ones, and then all that any of them refer to.
    void follow(const ReferenceGraph& graph);

    /// Set if a row refers to one that the peer may not have.
    [[nodiscard]] const std::optional<Error>& gap() const { return gap_; }
    /// The `tableoid` and `ctid` of the table's rows in the slice. Null if the slice has the whole table.
    [[nodiscard]] const pg::RowStore* rows_of(Oid table) const;

private:
    struct Table {
        tables::Source source;
        bool is_whole = false;
        std::unique_ptr<pg::RowStore> rows;
        /// The rows whose references are yet to be followed.
        std::unique_ptr<pg::RowStore> unvisited;
    };
    enum class Way { down, up };

    void go(Way way, const std::vector<ForeignKeyEdge>& links);
    /// `from` is null for all rows of the table.
    void step(Way way, const ForeignKeyEdge& link, const pg::RowStore* from);
    void add_row(Table& table, const pg::RowView& address);
    void note_gap(const ForeignKeyEdge& link);

    std::map<Oid, Table> tables_;
    /// A row takes more than 24 bytes.
    using RowsOfBlock = std::bitset<BLCKSZ / 24>;
    std::map<std::pair<Oid, std::uint32_t>, RowsOfBlock> seen_;
    std::optional<Error> gap_;
};

} // namespace peersync::send
