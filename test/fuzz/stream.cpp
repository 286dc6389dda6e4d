// A sender's stream of rows, a plain server's COPY, and the sketches of a comparison.
#include "target.hpp"
#include "wire/plain/copy_rows.hpp"
#include "wire/stream/row_batch.hpp"
#include "wire/stream/row_stream.hpp"

namespace peersync::fuzz {
namespace {

/// No mutation gets past a checksum. So each line of the input, a kind and a content, is made a sound frame.
std::string framed(std::string_view input) {
    std::string stream;
    wire::FrameWriter writer{[&](std::string_view bytes) { stream += bytes; }};
    while (!input.empty()) {
        if (const std::string_view line = take_until(input, '\n'); !line.empty()) {
            writer.write(static_cast<wire::FrameKind>(line.front()), line.substr(1));
        }
    }
    writer.flush();
    return stream;
}

void read_rows(wire::RowStreamReader& reader) {
    std::string batch;
    for (std::int64_t rows = 0; reader.read_rows(batch, rows);) {
        for (wire::BatchReader values{batch}; !values.at_end(); ++rows) {
            const std::span<char> value = values.next_value().value_or(batch);
            promise(value.data() >= batch.data() &&
                    value.data() + value.size() <= batch.data() + batch.size());
        }
    }
}

/// As a pull of three tables does: a plain one, a filtered one and a compared one.
void receive(std::string_view stream) {
    constexpr std::size_t piece_bytes = 50;
    wire::RowStreamReader reader{[&] {
        const std::string_view piece = stream.substr(0, piece_bytes);
        stream.remove_prefix(piece.size());
        return piece;
    }};
    wire::TableRequest table{.name = {"s", "t"}, .columns = {}};
    reader.start_table(table);
    read_rows(reader);

    table.filter = {.op = wire::Operator::in, .column = "c", .values = {{.text = "1", .is_computed = true}}};
    reader.start_table(table);
    read_rows(reader);

    table.filter.reset();
    reader.start_table(table);
    wire::SketchShape::for_difference(reader.read_summary().summary.estimate_difference({}) % 100);
    reader.read_verdict();
    read_rows(reader);
    reader.end();
}

void compare_in_round(std::string_view stream) {
    wire::RowStreamReader reader{[&] { return std::exchange(stream, {}); }};
    reader.read_question();
    reader.read_sketch(1);
    static_cast<void>(reader.read_summary_in_round().estimate_difference({}));
}

void read_copy(std::string_view messages) {
    constexpr std::size_t columns = 2;
    wire::CopyParser parser{columns};
    std::string batch;
    while (!messages.empty()) {
        parser.append_row(take_until(messages, '|'), batch);
    }
    std::size_t values = 0;
    for (wire::BatchReader reader{batch}; !reader.at_end(); reader.next_value()) {
        ++values;
    }
    promise(values % columns == 0);
}

void read_attachment(std::string_view bytes) {
    const std::string written = wire::Attachment::from_bytes(bytes).to_bytes();
    promise(wire::Attachment::from_bytes(written).to_bytes() == written);
}

void decode_sketch(std::string_view bytes) {
    wire::Sketch sketch = wire::Sketch::from_bytes(bytes);
    promise(sketch.to_bytes() == bytes);
    sketch.remove({.low = 1, .high = 2});
    static_cast<void>(std::move(sketch).decode());
}

} // namespace

void try_input(std::string_view input) {
    allowing_refusal([&] { receive(input.starts_with('T') ? framed(input) : std::string{input}); });
    allowing_refusal([&] { compare_in_round(framed(input)); });
    allowing_refusal([&] { decode_sketch(input); });
    allowing_refusal([&] { read_copy(input); });
    allowing_refusal([&] { read_attachment(input); });
    allowing_refusal([&] { promise(wire::verdict_to_bytes(wire::verdict_from_bytes(input)) == input); });
}

} // namespace peersync::fuzz
