// Telling peers of changes to a connection, and acting on what they tell us.
//
// A notice is a row, so it goes out only after its change has committed, and again until the peer answers.
// The network worker makes the call; no database worker waits for it.
//
// A sender has no credential to name its connection by, only the verifier, which is no secret from whoever
// has seen a dump. So a receiver takes such a notice as a hint, and asks the sender how the connection
// stands.
#pragma once

#include "store/lifecycle/outbox_message.hpp"
#include "store/site/connections.hpp"

namespace peersync::store {

/// The receiver of a sender connection that has a site_url is to learn its new status.
void announce_status(const Connection& connection, policy::Status status);
/// The other end of a connection that has a site_url is to learn that it is deleted.
void announce_deletion(const Connection& connection);

/// Has the sender of a receiver connection asked, and its answer followed. With `may_be_deleted`, a
/// credential that it does not know means that the connection goes.
void confirm_with_sender(const Connection& connection, bool may_be_deleted);

/// Whether the sender may move a receiver connection to this status. It cannot undo what our admin has done.
bool may_follow_sender(const Connection& connection, policy::Status status);
/// The connection must be locked, and may_follow_sender() hold.
void follow_sender(const Connection& connection, policy::Status status);

/// None while sync is disabled.
std::vector<OutboxMessage> take_due_messages();
std::optional<pg::Timestamp> next_message_due();

/// The errand that hands a peer's answer to take_outbox_answer().
wire::Json outbox_answer_write(std::int64_t id, int http_status, std::string_view body);
void take_outbox_answer(const wire::Json& answer);

} // namespace peersync::store
