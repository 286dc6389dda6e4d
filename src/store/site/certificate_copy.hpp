// This unit keeps a copy of the self-signed certificate in a table, because WAL carries no files: a standby
// that is older than the file would otherwise serve under another pin once it is promoted. The copy replaces
// the file only at the first maintenance after a promotion. At all other times the file replaces the copy.
//
// The copy is encrypted with a secret from pg_control. Every physical copy of the cluster has that secret,
// and SQL cannot read it, so a role that may read all tables still does not get the key.
#pragma once

namespace peersync::store {

/// Call this in maintenance. It writes nothing while the file and the copy agree.
void reconcile_certificate_copy();

/// False if this cluster has never been promoted, so that no copy can replace the file.
bool may_have_inherited_certificate();

} // namespace peersync::store
