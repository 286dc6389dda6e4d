// Foreign keys are checked once, for all rows together, when every table has been written. So the order of
// tables and rows does not matter, and no referential action ever runs.
#pragma once

#include "receive/staging/table_import.hpp"
#include "receive/write/row_change.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

class ReferenceCheck : pg::NonCopyable {
public:
    /// One end of the foreign key, as it lies in one of the tables.
    struct Watch {
        ReferenceCheck* check;
        const tables::ReferenceEnd* end;
        std::size_t table;
        /// Into rows with that table's layout.
        std::vector<std::size_t> columns;
        std::vector<tables::ValueImage> images;

        void note(const RowChange& change);
    };

    /// In a rehearsal nothing is written, so the changes are laid over what the tables hold.
    ReferenceCheck(const tables::Reference& reference, const std::vector<TableImport*>& tables,
                   bool is_rehearsal);

    std::vector<Watch> watches_for(std::size_t table);

    /// Rejects the rows that break the foreign key.
    void verify();

private:
    /// Each store of keys starts with the ordinal of a row and the index of its table.
    static constexpr std::size_t first_key_column = 2;

    void note_child(const Watch& watch, const RowChange& change, bool leaves, bool arrives);
    void note_parent(const Watch& watch, const RowChange& change, bool leaves, bool arrives);
    bool was_seen_lately(const Watch& watch, const pg::RowView& row);
    static void add_key(pg::RowStore& store, const Watch& watch, std::int64_t ordinal,
                        const pg::RowView& row);

    void reject_orphans();
    void reject_descendants(const std::vector<std::int64_t>& orphans, std::size_t table);
    void refuse_abandoning_children();
    [[nodiscard]] pg::Select orphans_query() const;
    [[nodiscard]] std::vector<pg::NamedRows> stores() const;
    [[nodiscard]] std::vector<std::string> key_sql(std::string_view alias) const;

    const tables::Reference& reference_;
    const std::vector<TableImport*>& tables_;
    bool is_rehearsal_;
    bool skips_bad_rows_;
    /// Keys that child rows now refer to, and keys that the parent has lost.
    pg::RowStore wanted_;
    pg::RowStore removed_;
    /// Keys that the parent gains, and the addresses of child rows that give theirs up.
    pg::RowStore added_;
    pg::RowStore released_;
    std::vector<Datum> lately_wanted_;
};

} // namespace peersync::receive
