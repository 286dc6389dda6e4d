// SchemaSync makes the schema here follow the sender's, as far as the pull's arguments allow. All of it
// happens in the pull's transaction, except that a new label of an enum is committed first.
#pragma once

#include "receive/schema/schema_editor.hpp"
#include "receive/schema/schema_survey.hpp"
#include "store/background/autonomous_write.hpp"

namespace peersync::receive {

class SchemaSync : pg::NonCopyable {
public:
    /// `left_out` is kept up to date at each step, so that it is right if the pull fails.
    SchemaSync(std::int64_t connection_id, Peer& peer, const std::vector<ChosenTable>& tables,
               const PullArguments& arguments, std::vector<std::string>& left_out);

    /// Makes the changes that the rows need. Returns whether there were any.
    bool before_rows(store::AutonomousWriter& autonomous_writer);
    /// Makes the changes that had to wait, refreshes materialized views, and stores the origins.
    void after_rows();
    /// Whether another pull would have nothing to do, until a schema changes.
    [[nodiscard]] bool is_settled() const;

private:
    [[nodiscard]] bool is_allowed(const SchemaChange& change) const;
    void compare();
    void add_labels(store::AutonomousWriter& autonomous_writer);
    std::vector<const SchemaChange*> due_changes(bool are_rows_written);
    bool make_changes(bool are_rows_written);
    /// Returns whether the change was made.
    bool note_outcome(const SchemaChange& change, std::optional<Error> outcome);
    void note_creation(const Object& object);
    [[nodiscard]] const Error* failed_need_of(const SchemaChange& change) const;
    [[nodiscard]] bool is_own(Oid catalog, Oid object) const;
    void switch_copied_rules(std::string_view mode);
    void refresh(const Object& view, std::set<std::string>& seen);
    void list_what_is_left_out(bool are_rows_written);

    std::int64_t connection_id_;
    const PullArguments& arguments_;
    std::vector<std::string>& left_out_;
    SchemaSurvey survey_;
    SchemaEditor editor_;
    std::vector<SchemaChange> changes_;
    /// The outcome of each change that has been tried, by its statements.
    std::map<std::string, std::optional<Error>> outcomes_;
    /// Why a wanted object is not here, by its id.
    std::map<std::string, Error> missing_;
    std::map<std::string, std::string> coming_names_;
    /// The targets, and the partitions that this pull has created.
    std::set<policy::TableName> wanted_tables_;
    std::vector<Object> copied_rules_;
    std::vector<std::string> added_columns_;
    std::vector<std::string> failed_refreshes_;
};

} // namespace peersync::receive
