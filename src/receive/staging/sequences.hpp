// This unit moves the sequences behind a table's columns past the values that an import has written, and
// never back.
#pragma once

#include "receive/plan/target.hpp"

namespace peersync::receive {

struct SequenceState {
    /// What nextval() would return; it may be past the limit.
    std::int64_t next;
    std::int64_t increment;
};

/// Returns the sequence whose next value is, but for a cast, the whole of a column's default.
std::optional<Oid> sequence_behind(Node* default_expression);

/// Returns whether the node is a call of nextval() or an identity column's default. Its arguments do not
/// count.
bool draws_from_sequence(const Node* node);

/// Returns the state that advance_sequences() would leave the sequence of a column in.
SequenceState state_after_advance(const Target& target, const tables::Column& column, Oid sequence);
SequenceState state_of(Oid sequence);

/// Returns the sent columns that draw from a sequence which cannot be moved, since their values are not its
/// plain numbers.
Positions advance_sequences(const Target& target);

void warn_of_unmoved_sequence(const TablePlan& plan, std::size_t position);

} // namespace peersync::receive
