// These functions check the SQL that comes from a peer. No such text is run before it has been parsed here
// and found to be what it claims. Call them under the same search path as the statement that the text is for.
#pragma once

#include "pg/sql/row_store.hpp"
#include "receive/schema/diff/change.hpp"

#include <functional>

namespace peersync::receive {

struct PeerSqlScope {
    /// Returns the type of a column that the SQL may name, or InvalidOid.
    std::function<Oid(const std::string&)> type_of_column;
    /// Whether the SQL may draw from this sequence.
    std::function<bool(Oid)> is_own_sequence;
    /// Whether the SQL may cast to this domain, which runs its checks.
    std::function<bool(Oid)> is_own_domain;
    /// With `copy_code`, an expression may call anything.
    bool is_trusted = false;
};

/// Throws unless the piece's SQL is just one clause of the kind that it claims. This looks up no name.
void check_form(const Piece& piece);

/// Also throws unless what the piece names exists, and it can run nothing but harmless functions.
void check_piece(const Piece& piece, const PeerSqlScope& scope);

/// Throws if there is no such type here.
pg::ColumnType checked_type(const std::string& text);

} // namespace peersync::receive
