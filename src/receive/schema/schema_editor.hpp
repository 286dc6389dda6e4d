// SchemaEditor makes changes to the schema with the caller's rights, after checking each piece of a peer's
// SQL. A change is made whole or not at all, and the editor remembers why one failed.
#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/schema/peer_sql_check.hpp"

namespace peersync::receive {

/// The settings under which a peer's SQL is checked and run.
class EditingSession : pg::NonCopyable {
public:
    EditingSession();

private:
    pg::LocalSettings settings_;
    pg::CanonicalText canonical_;
};

class SchemaEditor : pg::NonCopyable {
public:
    /// `is_own` says whether a table, a sequence or a domain here stands for one of the sender's.
    SchemaEditor(bool copies_code, std::function<bool(Oid catalog, Oid object)> is_own)
        : copies_code_{copies_code}, is_own_{std::move(is_own)} {}

    /// Returns the error if the change is at fault. A cancel, a lock timeout or a full disk is thrown. Call
    /// this in an EditingSession.
    std::optional<Error> make(const SchemaChange& change);
    /// Makes all the changes in their first ways, or else none and returns false.
    bool make_at_once(std::span<const SchemaChange* const> changes);

    /// The pieces that statements have done without, each with the cause.
    [[nodiscard]] const std::map<std::string, std::string>& pieces_left_out() const {
        return pieces_left_out_;
    }

private:
    void take_way(const std::vector<DdlStatement>& way, const SchemaChange& change,
                  std::map<std::string, std::string>& left_out) const;
    void run(const DdlStatement& statement, const SchemaChange& change,
             std::map<std::string, std::string>& left_out) const;
    [[nodiscard]] PeerSqlScope scope_of(const SchemaChange& change) const;

    bool copies_code_;
    std::function<bool(Oid, Oid)> is_own_;
    std::map<std::string, std::string> pieces_left_out_;
};

/// Runs a step in a subtransaction, and returns its error if the step itself is at fault.
std::optional<Error> fault_of(const std::function<void()>& step);

} // namespace peersync::receive
