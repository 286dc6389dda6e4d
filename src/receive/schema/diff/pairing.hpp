// This unit pairs each wanted object with the one here that stands for it: by its identity on the sender,
// else by its name, else by its definition. A rename is never guessed, and a table is paired only if the pull
// may write to it.
#pragma once

#include "receive/schema/diff/sql_text.hpp"
#include "receive/schema/diff/wanted_schema.hpp"
#include "store/site/origins.hpp"

namespace peersync::receive {

/// What a comparison goes by, besides the two schemas.
struct Premises {
    AlterSchema level = AlterSchema::none;
    bool copies_code = false;
    bool updates_rows = false;
    store::Origins origins = {};
    /// The sender's ids of the objects that it has dropped.
    std::set<std::string> dropped = {};
    /// The objects here that another connection has a share in.
    std::set<std::string> shared = {};
    /// The wanted objects that this pull has created, or whose SQL it has set.
    std::set<std::string> created = {};
    std::set<std::string> rewritten = {};
    /// The tables of the pull that will hold nothing but the sender's rows.
    std::set<const ChosenTable*> mirrored = {};
};

class Pairing {
public:
    Pairing(const WantedSchema& wanted, const Schema& here, const Premises& premises);

    /// These return null for an object without a partner.
    [[nodiscard]] const Object* here_of(const std::string& wanted_id) const;
    [[nodiscard]] const Object* wanted_of(const std::string& id_here) const;
    void separate(const Object& local);

    /// Returns null unless the object here has stood for one of the sender's, and still has its name of that
    /// time.
    [[nodiscard]] const store::Origin* origin_of(const Object& local) const;
    [[nodiscard]] bool is_dropped_there(const Object& local) const;
    /// Whether dropping the object would lose nothing but what came from this connection.
    [[nodiscard]] bool is_copy(const Object& local) const;
    /// Whether both have the same SQL, or SQL that is known to mean the same.
    [[nodiscard]] bool have_same_sql(const Object& wanted, const Object& local) const;
    /// Whether the object here is to get its partner's name.
    [[nodiscard]] bool is_renamed(const Object& local) const { return renamed_.contains(local.id); }
    /// Returns what those renames do to the SQL here.
    [[nodiscard]] Renaming renaming() const;
    /// Whether only this connection's tables own a sequence or draw from it.
    [[nodiscard]] bool is_own_sequence(const Object& local) const;

    /// Returns the origins as the pairs leave them.
    [[nodiscard]] store::Origins origins() const;

private:
    void join(const Object& wanted, const Object& local);
    [[nodiscard]] bool is_candidate(const Object& wanted, const Object& local) const;
    void pair_by_identity(const Object& wanted, bool follows_rename);
    void pair_by_name(const Object& wanted);
    [[nodiscard]] bool is_replaced(const Object& wanted, const Object& local) const;
    void pair_by_definition();
    [[nodiscard]] const Object* namesake_of(const Object& wanted) const;
    [[nodiscard]] bool holds_only_senders_values(const Object& wanted, const Object& local) const;

    const WantedSchema& wanted_;
    const Schema& here_;
    const Premises& premises_;
    std::multimap<std::string, const Object*> by_source_id_;
    std::map<std::string, const Object*> by_slot_;
    std::map<std::string, const Object*> here_of_;
    std::map<std::string, const Object*> wanted_of_;
    std::set<std::string> renamed_;
};

/// Returns a text that two objects share just if they cannot exist side by side. `parent` is an id here.
std::string slot_of(const Object& object, const std::string& parent);

} // namespace peersync::receive
