// This unit runs the receiver's half of a pull's comparisons, as docs/stream.md describes them. Where the
// difference cannot be worked out, it asks for all rows.
#pragma once

#include "receive/match/delta.hpp"
#include "receive/plan/target_locks.hpp"

#include <map>

namespace peersync::receive {

/// Where the rows come from. The tables come in the order of the targets.
struct RowSource {
    RowFeed& feed;
    std::string encoding;
    /// What was asked for, for each table. It is empty if no table is to be compared.
    std::span<const wire::TableRequest> requests = {};
    /// It is told the position of a table whose last row has arrived.
    std::function<void(std::size_t)> on_received = [](std::size_t /*table*/) {};
    /// The connection that remembered digests belong to.
    std::int64_t connection_id = 0;
};

class Comparisons : pg::NonCopyable {
public:
    Comparisons(const ImportPlan& plan, const RowSource& source, TargetLocks& locks);
    ~Comparisons();

    /// Starts the next table of the feed, and compares it if that was asked for. It locks writers out before
    /// it reads rows that the import may have to delete.
    Scope start_table(const Target& target);

private:
    struct Table;

    void run_round(const std::vector<std::size_t>& round);
    std::unique_ptr<Table> digest(const Target& target, const Filter& filter);
    void estimate(Table& table, const wire::Summary& theirs);
    void decode_sketches(Table& table);
    void post_wishes(const std::vector<std::size_t>& round);
    std::optional<Difference> compare_by_posted_sketch(const Target& target, const Filter& filter);

    const ImportPlan& plan_;
    const RowSource& source_;
    DeltaSender* sender_;
    TargetLocks& locks_;
    /// The tables of the current round that have not started yet.
    std::map<std::size_t, std::unique_ptr<Table>> tables_;
};

} // namespace peersync::receive
