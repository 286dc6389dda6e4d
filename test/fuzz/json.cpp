// Every JSON message of both protocols, and the row values of PhoenixKitSync.
#include "target.hpp"
#include "wire/common/body.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/frame.hpp"
#include "wire/phoenix/messages.hpp"
#include "wire/phoenix/values.hpp"
#include "wire/stream/delta.hpp"
#include "wire/stream/rounds.hpp"
#include "wire/stream/step_messages.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::fuzz {
namespace {

using wire::Json;

/// What was read can be written, and then reads as the same.
template <class Message>
void read_as(const Json& json) {
    std::optional<Message> message;
    allowing_refusal([&] { message = Message::from_json(json); });
    if (message) {
        const Json written = message->to_json();
        promise(Message::from_json(written).to_json().dump() == written.dump());
    }
}

void read_messages(const Json& json) {
    read_as<wire::TablesRequest>(json);
    read_as<wire::TablesAnswer>(json);
    read_as<wire::RowsRequest>(json);
    read_as<wire::SchemaDescription>(json);
    read_as<wire::SketchMessage>(json);
    read_as<wire::Registration>(json);
    read_as<wire::CutsRequest>(json);
    allowing_refusal([&] { wire::cuts_from_json(json, wire::CutsRequest::from_json(json)); });
    allowing_refusal([&] { wire::uuid_from_json(json["job"]); });
    allowing_refusal([&] { static_cast<void>(wire::Estimates::from_json(json, 2).to_json()); });
    allowing_refusal([&] { static_cast<void>(wire::Wishes::from_json(json, 2).to_json()); });
    allowing_refusal([&] { static_cast<void>(wire::Condition::from_json(json).to_text()); });
    allowing_refusal([&] { wire::failure_to_json(wire::failure_from_json(json)); });
    allowing_refusal([&] { promise(wire::ids_in(json).size() <= wire::max_ids_per_request); });
    wire::TableDescription table{.name = wire::phoenix::table_named("t")};
    wire::phoenix::read_schema(json, table);
}

/// An object whose keys are the types of its values.
void read_values(const wire::JsonText& record) {
    for (const auto& member : record.members()) {
        const std::string type = wire::phoenix::bare_type(member.first);
        allowing_refusal([&] { wire::phoenix::plain_json(member.second, type); });
        allowing_refusal([&] { wire::phoenix::input_text(member.second, type); });
    }
}

void read_channel_frame(std::string_view text) {
    const auto frame = wire::PhoenixFrame::parse(text);
    static_cast<void>(frame.text());
    static_cast<void>(frame.payload["response"].parsed());
}

} // namespace

void try_input(std::string_view input) {
    allowing_refusal([&] { read_messages(wire::parse_request(input)); });
    allowing_refusal([&] { read_values(wire::JsonText{input}); });
    allowing_refusal([&] { read_channel_frame(input); });
}

} // namespace peersync::fuzz
