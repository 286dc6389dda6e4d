// This unit hands the outbox's due messages to the network worker, and acts on what peers answer or tell us.
// A message is sent again until the peer answers, and no database worker waits for the call.
//
// A sender has no credential to name its connection by, only the verifier, which is no secret from whoever
// has seen a dump. So a receiver takes a sender's message as a hint, and asks the sender for the connection's
// status.
#pragma once

#include "store/lifecycle/outbox_message.hpp"
#include "store/site/connections.hpp"

namespace peersync::store {

/// Posts a question to the sender of a receiver connection, which then takes the status in the answer. With
/// `may_be_deleted`, the connection is deleted if the sender does not know its credential.
void confirm_with_sender(const Connection& connection, bool may_be_deleted);

/// Whether the sender may move a receiver connection to this status. It cannot undo what our admin has done.
bool may_follow_sender(const Connection& connection, policy::Status status);
/// The connection must be locked, and may_follow_sender() must be true.
void follow_sender(const Connection& connection, policy::Status status);

/// No message is due while sync is disabled.
std::vector<OutboxMessage> take_due_messages();
std::optional<pg::Timestamp> next_message_due();

/// Returns the autonomous write that hands a peer's answer to take_outbox_answer().
wire::Json outbox_answer_write(std::int64_t id, int http_status, std::string_view body);
void take_outbox_answer(const wire::Json& answer);

} // namespace peersync::store
