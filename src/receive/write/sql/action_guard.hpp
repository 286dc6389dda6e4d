// This unit keeps CASCADE, SET NULL and SET DEFAULT from ever acting, since a pull changes no row that it was
// not sent.
//
// Statements cannot switch these actions off. So one that would set them off is refused beforehand, with the
// error that NO ACTION would have given.
#pragma once

#include "receive/write/sql/statement_sql.hpp"

namespace peersync::receive {

/// Calls `run`, which runs the statements. Throws `reference_violation` instead if a row would refer, when
/// they end as one command, to a key that they delete or change under such an action. `run` may be rolled
/// back once, and called again.
void run_without_referential_actions(std::span<const Statement> statements,
                                     const std::vector<tables::Reference>& references,
                                     const std::function<void()>& run);

} // namespace peersync::receive
