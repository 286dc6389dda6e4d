// A table on offer can be a way around the protection of another: a view reads tables without their rules,
// and a partition or a child is read without its parent's row security. This unit refuses such a table unless
// the admin has asked for just that, by listing it by name.
#pragma once

#include "send/offer/row_filters.hpp"
#include "tables/schema/listing.hpp"

namespace peersync::send {

class BypassCheck {
public:
    /// All but the connection must outlive the check.
    struct Rules {
        const std::map<Oid, tables::ListedTable>& listed;
        const policy::Catalog& catalog;
        const store::RuleBindings& bindings;
        const RowFilters& row_filters;
    };

    BypassCheck(const store::Connection& connection, const Rules& rules);

    /// Why the table must not be served although the connection's lists allow it, if there is such a reason.
    [[nodiscard]] std::optional<Error> refusal(Oid table) const;

    /// The tables that a view reads and a rule hides in whole or in part.
    [[nodiscard]] std::vector<Oid> hidden_tables_under(Oid view) const;

    /// Stores what the entries of allowed_tables mean, and the admin's consent to what the listed views read
    /// today. Entries that are not stored yet count only if `has_new_list`. A table never becomes a view
    /// here.
    void accept_listed_names(bool has_new_list) const;

    /// The sender connections of version 0.1.0 for which accept_listed_names() has yet to be called.
    static std::vector<store::Connection> connections_with_unknown_lists();

private:
    [[nodiscard]] std::optional<Error> refusal_of_view(Oid view) const;
    [[nodiscard]] bool knows_list() const;
    [[nodiscard]] std::string listing_of(Oid table, bool is_first) const;
    [[nodiscard]] bool was_listed_as(std::string_view kind, Oid table,
                                     const std::vector<std::string>& bypassed) const;
    [[nodiscard]] bool has_name_of_its_table(Oid view) const;
    [[nodiscard]] std::optional<Error> refusal_of_descendant(const tables::ListedTable& table) const;
    [[nodiscard]] std::vector<std::string> entries_naming(Oid table) const;
    [[nodiscard]] std::set<Oid> tables_under(Oid view) const;
    /// Each rule is the name of its setting, a space, and its entry.
    [[nodiscard]] std::vector<std::string> rules_on(const std::set<Oid>& tables) const;

    std::int64_t connection_id_;
    Oid reader_;
    policy::TableLists lists_;
    Rules rules_;
};

} // namespace peersync::send
