// The row stream is the answer to a RowsRequest. Each table has a start, batches of rows, and an end with
// their number. A last frame ends the whole, so a stream that was cut never looks complete. An error may take
// the place of any frame.
#pragma once

#include "wire/stream/attachments.hpp"
#include "wire/stream/delta.hpp"
#include "wire/stream/frames.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::wire {

class RowStreamWriter {
public:
    explicit RowStreamWriter(FrameWriter::Sink sink) : frames_{std::move(sink)} {}

    /// Sends a question at once.
    void write_attachment(const Attachment& attachment);
    /// `table` must carry the filter that is in force. For an approved request, that is the filter that was
    /// approved.
    void start_table(const TableRequest& table);
    /// Sends the summary at once, since the receiver is waiting for it.
    void write_summary(const SummaryMessage& summary);
    void write_verdict(const Verdict& verdict);

    // These three belong to a round.
    void write_summary(const Summary& summary);
    /// Nothing stands for a sketch that could not be made.
    void write_sketch(const std::optional<Sketch>& sketch);
    /// Asks the receiver to post its answer to `route`.
    void ask(const std::string& route);

    void write_rows(std::string_view batch, std::int64_t rows);
    void end_table();
    void end();
    void fail(const Error& error);

    void flush() { frames_.flush(); }
    void pad(std::size_t bytes) { frames_.pad(bytes); }

    [[nodiscard]] std::int64_t bytes_written() const { return frames_.bytes_written(); }

private:
    FrameWriter frames_;
    std::int64_t tables_ = 0;
    std::int64_t table_rows_ = 0;
    std::int64_t total_rows_ = 0;
};

/// An error that the sender reported in the middle of its stream.
struct SenderFailure : Error {
    explicit SenderFailure(Error error) : Error{std::move(error)} {}
};

/// Checks that the stream holds just what was asked for.
class RowStreamReader {
public:
    explicit RowStreamReader(FrameReader::Source source) : frames_{std::move(source)} {}

    Attachment read_attachment();
    /// Returns the filter that the sender applies.
    std::optional<Condition> start_table(const TableRequest& table);
    SummaryMessage read_summary();
    Verdict read_verdict();

    Summary read_summary_in_round();
    std::optional<Sketch> read_sketch(std::size_t width);
    /// Returns the route for the answer.
    std::string read_question();

    /// Returns false once the table has ended. `rows_so_far` is the number of rows that the caller found in
    /// the table's earlier batches.
    bool read_rows(std::string& batch, std::int64_t rows_so_far);
    void end();

    [[nodiscard]] std::int64_t bytes_read() const { return frames_.bytes_read(); }

private:
    FrameKind read(std::string& message, std::size_t max_bytes);
    std::string expect(FrameKind kind);

    FrameReader frames_;
    std::int64_t tables_ = 0;
    std::int64_t total_rows_ = 0;
};

} // namespace peersync::wire
