// This unit runs the sender's half of a download's comparisons, as docs/stream.md describes them. The
// receiver is told of a difference only once its rows have been read; otherwise it gets the whole table.
#pragma once

#include "send/offer/locked_tables.hpp"
#include "tables/scan/table_export.hpp"
#include "wire/stream/row_stream.hpp"

#include <map>

namespace peersync::send {

/// The receiver at the other end of a stream.
class DeltaReceiver {
public:
    virtual ~DeltaReceiver() = default;

    virtual wire::RowStreamWriter& stream() = 0;
    /// `ask` writes a question into the stream, with the route to which the receiver is to post its answer.
    virtual wire::Json answer_to(const std::function<void(const std::string& route)>& ask) = 0;
    /// Keeps a proxy from taking the stream for idle. It is cheap to call often.
    virtual void keep_alive() = 0;
};

class Comparisons : pg::NonCopyable {
public:
    struct Context {
        const LockedTables& reading;
        const wire::RowsRequest& request;
        std::int64_t connection_id;
        /// It may be null if no table is to be compared.
        DeltaReceiver* receiver;
        /// It is called between batches, and before anything leaves.
        std::function<void()> recheck;
        /// It is called once a query on a table has been planned, and throws if that is not the table as
        /// locked.
        std::function<void(const RequestedTable&)> check_planned;
    };

    explicit Comparisons(Context context);
    ~Comparisons();

    /// Call this before each table starts. If a round begins with the table, it takes place now.
    void approach(std::size_t table);
    /// Call this once a table with a comparison has started. It leaves in the export only the rows that the
    /// receiver lacks, and returns how many they are.
    std::int64_t narrow(std::size_t table, tables::TableExport& rows);

private:
    struct Table;

    Table& digest(std::size_t table);
    void send_sketches(Table& table, std::int64_t difference) const;
    void take_wishes(const std::vector<std::size_t>& round);
    std::vector<wire::Digest> decode_posted_sketch(Table& table) const;

    Context context_;
    std::map<std::size_t, std::unique_ptr<Table>> tables_;
};

} // namespace peersync::send
