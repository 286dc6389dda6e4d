// This unit checks one foreign key for all rows together, when every table has been written. So the order of
// tables and rows does not matter, and no referential action ever runs.
//
// reference_notes.cpp notes the keys that need a look while rows are written; reference_check.cpp looks them
// up.
#pragma once

#include "receive/plan/target_locks.hpp"
#include "receive/staging/received_rows.hpp"
#include "receive/write/direct/row_change.hpp"

namespace peersync::receive {

class ReferenceCheck : pg::NonCopyable {
public:
    /// Watches one end of the foreign key, as it lies in one of the tables.
    struct Watch {
        ReferenceCheck* check;
        const tables::ReferenceEnd* end;
        std::size_t table;
        /// The key's columns in rows with that table's layout.
        std::vector<std::size_t> columns = {};
        std::vector<tables::ValueImage> images = {};
        /// RESTRICT may need to know which rows of this child came to their keys only now.
        bool counts_new_references = false;

        void note(const RowChange& change);
    };

    /// A pass that only checks writes nothing, so its changes are laid over what the tables hold.
    ReferenceCheck(const tables::Reference& reference, const std::vector<ReceivedRows*>& tables,
                   const TargetLocks& locks, bool is_check_only);

    std::vector<Watch> watches_for(const Target& target);
    /// Drops the notes about a table whose changes have been rolled back.
    void forget(std::size_t table);

    /// Returns how many keys verify() has to look up.
    [[nodiscard]] std::int64_t key_count() const { return wanted_.size() + removed_.size(); }

    /// Rejects the rows that break the foreign key.
    void verify();

private:
    /// Each store of keys starts with the ordinal of a row and the position of its table.
    static constexpr std::size_t first_key_column = 2;

    void note_child(const Watch& watch, const RowChange& change, bool leaves, bool arrives);
    void want_parent(const Watch& watch, const RowChange& change);
    void note_parent(const Watch& watch, const RowChange& change, bool leaves, bool arrives);
    [[nodiscard]] bool may_restrict_later(const Target& child) const;
    bool was_seen_lately(const Watch& watch, const pg::RowView& row);
    static void add_key(pg::RowStore& store, const Watch& watch, std::int64_t ordinal,
                        const pg::RowView& row);

    void reject_orphans(pg::Sees sees);
    void reject_descendants(const std::vector<std::int64_t>& orphans, std::size_t table);
    void refuse_abandoning_children();
    void refuse_restricted_takeovers();
    void select_keys(const pg::RowStore& keys, bool still_held, pg::RowStore& selected) const;
    void reject_parents(const pg::Select& keys,
                        Error (*error_for)(const tables::Reference&, const std::vector<pg::Value>&));
    [[nodiscard]] bool is_parent_locked() const;
    [[nodiscard]] std::string orphans_sql() const;
    [[nodiscard]] std::string refers_sql(std::string_view keys) const;
    [[nodiscard]] std::vector<pg::NamedRows> stores() const;
    [[nodiscard]] std::vector<std::string> key_sql(std::string_view alias) const;

    const tables::Reference& reference_;
    const std::vector<ReceivedRows*>& tables_;
    const TargetLocks& locks_;
    bool is_check_only_;
    bool skips_bad_rows_;
    /// Keys that child rows now refer to.
    pg::RowStore wanted_;
    /// Keys that the parent has lost.
    pg::RowStore removed_;
    /// Keys that the parent has gained.
    pg::RowStore added_;
    /// Those of the removed keys to which RESTRICT applies, and a key for each child row that is newly
    /// pointed at a parent. Only a foreign key with RESTRICT has these two.
    std::optional<pg::RowStore> restricted_;
    std::optional<pg::RowStore> pointed_;
    /// The addresses of child rows that give their keys up, in a pass that only checks.
    pg::RowStore released_;
    std::vector<Datum> lately_wanted_;
};

} // namespace peersync::receive
