// SchemaSync makes the schema here follow the sender's, as far as the pull's arguments allow. All of it
// happens in the pull's transaction, except that a new label of an enum is committed first, and that a job in
// steps commits as it goes.
#pragma once

#include "receive/schema/schema_editor.hpp"
#include "receive/schema/schema_survey.hpp"
#include "store/background/autonomous_write.hpp"
#include "store/background/job_steps.hpp"

namespace peersync::receive {

class SchemaSync : pg::NonCopyable {
public:
    /// `left_out` is kept up to date at each step, so that it is right if the pull fails.
    SchemaSync(std::int64_t connection_id, Peer& peer, const std::vector<ChosenTable>& tables,
               const PullArguments& arguments, std::vector<std::string>& left_out);

    /// For a job in steps, which may change more objects than one transaction could lock. `earlier` is from
    /// its last attempt. `commit` is called between batches of changes, and must begin another transaction.
    void work_in_steps(const store::SchemaProgress& earlier,
                       std::function<void(const store::SchemaProgress&)> commit);

    /// Makes the changes that the rows need. Returns whether there were any.
    bool before_rows(store::AutonomousWriter& autonomous_writer);
    /// Makes the changes that had to wait, refreshes materialized views, and stores the origins.
    void after_rows();
    /// Whether another pull would have nothing to do, until a schema changes.
    [[nodiscard]] bool is_settled() const;

private:
    [[nodiscard]] bool is_allowed(const SchemaChange& change) const;
    void compare();
    void commit_step();
    void add_labels(store::AutonomousWriter& autonomous_writer);
    std::vector<const SchemaChange*> due_changes(bool are_rows_written);
    bool make_changes(bool are_rows_written);
    bool make_batch(std::span<const SchemaChange* const> batch);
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
    std::function<void(const store::SchemaProgress&)> commit_;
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
