#include "wire/stream/row_stream.hpp"

#include "wire/common/failure.hpp"

namespace peersync::wire {
namespace {

/// The largest size of any message other than a batch of rows.
constexpr std::size_t max_control_bytes = 32 * max_frame_bytes;

void require(bool holds, std::string_view otherwise) {
    if (!holds) {
        throw Error{Reason::protocol_violation, "the stream is not what was asked for: {}", otherwise}
            .with_hint("Check that the URL leads to the right site, and that no proxy alters the answer.");
    }
}

} // namespace

void RowStreamWriter::write_attachment(const Attachment& attachment) {
    frames_.write(FrameKind::attachment, attachment.to_bytes());
    if (attachment.kind == AttachmentKind::question) {
        frames_.flush();
    }
}

void RowStreamWriter::start_table(const TableRequest& table) {
    Json start = table_name_to_json(table.name);
    if (table.filter) {
        start.set("filter", table.filter->to_json());
    }
    frames_.write(FrameKind::table_start, start.dump());
    table_rows_ = 0;
}

void RowStreamWriter::write_summary(const SummaryMessage& summary) {
    frames_.write(FrameKind::summary, summary.to_json().dump());
    frames_.flush();
}

void RowStreamWriter::write_verdict(const Verdict& verdict) {
    frames_.write(FrameKind::verdict, verdict_to_bytes(verdict));
}

void RowStreamWriter::write_summary(const Summary& summary) {
    frames_.write(FrameKind::summary, summary.to_bytes());
}

void RowStreamWriter::write_sketch(const std::optional<Sketch>& sketch) {
    frames_.write(FrameKind::sketch, sketch ? sketch->to_bytes() : "");
}

void RowStreamWriter::ask(const std::string& route) {
    frames_.write(FrameKind::question, route);
    frames_.flush();
}

void RowStreamWriter::write_rows(std::string_view batch, std::int64_t rows) {
    frames_.write(FrameKind::rows, batch);
    table_rows_ += rows;
}

void RowStreamWriter::end_table() {
    frames_.write(FrameKind::table_end, Json::object({{"rows", table_rows_}}).dump());
    ++tables_;
    total_rows_ += table_rows_;
}

void RowStreamWriter::end() {
    frames_.write(FrameKind::end, Json::object({{"tables", tables_}, {"rows", total_rows_}}).dump());
    frames_.flush();
}

void RowStreamWriter::fail(const Error& error) {
    frames_.write(FrameKind::error, failure_to_json(error).dump());
    frames_.flush();
}

Attachment RowStreamReader::read_attachment() {
    return Attachment::from_bytes(expect(FrameKind::attachment));
}

std::optional<Condition> RowStreamReader::start_table(const TableRequest& table) {
    const Json start = Json::parse(expect(FrameKind::table_start));
    require(table_name_from_json(start) == table.name, "it has another table");
    require(start["filter"].is_null() == !table.filter, "it has another filter");
    if (!table.filter) {
        return std::nullopt;
    }
    Condition filter = Condition::from_json(start["filter"]);
    require(table.filter->differs_only_in_computed_values(filter), "it has another filter");
    return filter;
}

SummaryMessage RowStreamReader::read_summary() {
    return SummaryMessage::from_json(Json::parse(expect(FrameKind::summary)));
}

Verdict RowStreamReader::read_verdict() {
    return verdict_from_bytes(expect(FrameKind::verdict));
}

Summary RowStreamReader::read_summary_in_round() {
    return Summary::from_bytes(expect(FrameKind::summary));
}

std::optional<Sketch> RowStreamReader::read_sketch(std::size_t width) {
    const std::string bytes = expect(FrameKind::sketch);
    std::optional<Sketch> sketch = bytes.empty() ? std::nullopt : std::optional{Sketch::from_bytes(bytes)};
    require(!sketch || sketch->width() == width, "a sketch has another size");
    return sketch;
}

std::string RowStreamReader::read_question() {
    return checked_answer_route(expect(FrameKind::question));
}

bool RowStreamReader::read_rows(std::string& batch, std::int64_t rows_so_far) {
    const FrameKind kind = read(batch, max_message_bytes);
    if (kind == FrameKind::rows) {
        require(!batch.empty(), "a batch is empty");
        return true;
    }
    require(kind == FrameKind::table_end, "a frame is out of place");
    require(Json::parse(batch)["rows"].integer() == rows_so_far, "a table's count of rows is wrong");
    ++tables_;
    total_rows_ += rows_so_far;
    return false;
}

void RowStreamReader::end() {
    const Json totals = Json::parse(expect(FrameKind::end));
    require(totals["tables"].integer() == tables_ && totals["rows"].integer() == total_rows_,
            "its totals are wrong");
}

FrameKind RowStreamReader::read(std::string& message, std::size_t max_bytes) {
    const FrameKind kind = frames_.read(message, max_bytes);
    require(kind == FrameKind::rows || message.size() <= max_control_bytes, "a message is too large");
    if (kind == FrameKind::error) {
        throw SenderFailure{failure_from_json(Json::parse(message))};
    }
    return kind;
}

std::string RowStreamReader::expect(FrameKind kind) {
    std::string message;
    require(read(message, max_control_bytes) == kind, "a frame is out of place");
    return message;
}

} // namespace peersync::wire
