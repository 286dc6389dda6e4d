#pragma once

#include "receive/staging/table_import.hpp"

namespace peersync::receive {

struct SequenceState {
    /// What nextval() would return; it may be past the limit.
    std::int64_t next;
    std::int64_t increment;
};

/// The sequence whose next value is, but for a cast, the whole of a column's default.
std::optional<Oid> sequence_behind(Node* default_expression);

/// Whether this very node of an expression does.
bool draws_from_sequence(const Node* node);

/// The state that advance_sequences() would leave the sequence of a column in.
SequenceState state_after_advance(const TableImport& table, const tables::Column& column, Oid sequence);
SequenceState state_of(Oid sequence);

/// Moves the sequences of a table past the values that it holds, and never back.
void advance_sequences(const TableImport& table);

} // namespace peersync::receive
