// A Comparison is the state that the steps of differences() share: both schemas, their pairs, and the changes
// so far.
#pragma once

#include "receive/schema/diff/change.hpp"
#include "receive/schema/diff/pairing.hpp"

#include <deque>

namespace peersync::receive {

struct Comparison {
    Comparison(const WantedSchema& wanted_schema, const Schema& schema_here, const Premises& known)
        : wanted{wanted_schema}, here{schema_here}, premises{known}, pairing{wanted, here, premises} {}

    /// Adds a change to a wanted object. One that this pull creates takes no `alter_schema` to be completed.
    SchemaChange& mend(const Object& object, Stage stage, std::string difference, DdlStatement statement);
    /// Adds a change to an object of `schema`, which is `here` or `renamed`.
    SchemaChange& alter_local(const Schema& schema, const Object& local, Stage stage, std::string difference,
                              DdlStatement statement);

    /// Returns the partner of a wanted object as it is after the renames, or null.
    [[nodiscard]] const Object* partner_of(const Object& object) const;
    [[nodiscard]] bool is_new(const Object& object) const;
    [[nodiscard]] bool allows(AlterSchema level, bool needs_copy_code) const;
    /// A cast to a narrower type may round, or read a time in another zone. So a column is converted only if
    /// the sender's values are about to replace its own.
    [[nodiscard]] bool may_convert(const Object& wanted_table, const Object& local_column) const;
    /// Whether the table here keeps the parents that it has, and so follows the changes to their columns.
    [[nodiscard]] bool keeps_parents(const Object& local_table) const;

    const WantedSchema& wanted;
    const Schema& here;
    const Premises& premises;
    Pairing pairing;
    /// The schema here as it is after Stage::rename.
    Schema renamed;
    /// The objects here that are gone after Stage::drop_first.
    std::set<std::string> dropped_first;
    /// The wanted objects whose partners are dropped to be made anew, with the level that this takes.
    std::map<std::string, AlterSchema> remade;
    std::deque<SchemaChange> changes;
};

/// Returns one of `words`, which are safe to paste. Throws for any other text.
std::string one_of(const std::string& text, std::initializer_list<std::string_view> words);
/// Returns the text, if it is an integer.
std::string integer_in(const std::string& text);
/// Turns the lines `name=value` into a list for WITH or SET, or with `with_values` false for RESET.
std::string options_sql(const std::string& lines, bool with_values = true);
/// Returns `is <there> there, and <here> here`.
std::string there_and_here(const std::string& there, const std::string& here);

} // namespace peersync::receive
