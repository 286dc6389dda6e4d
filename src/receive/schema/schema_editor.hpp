// SchemaEditor runs the statements of create_missing with the caller's rights. An optional step runs in a
// subtransaction, and whatever could not be carried over is named in one notice at the end.
#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/schema/peer_sql_check.hpp"
#include "wire/common/table_description.hpp"

#include <functional>

namespace peersync::receive {

class SchemaEditor : pg::NonCopyable {
public:
    using Step = std::function<void()>;

    /// The settings under which a peer's SQL is checked and the generated statements are run.
    class Session : pg::NonCopyable {
    public:
        Session();

    private:
        pg::LocalSettings settings_;
        pg::CanonicalText canonical_;
    };

    static void run(const std::string& statement);
    /// Creates the schema if it is missing. Throws for a schema of the system or of this extension.
    static void ensure_schema(const std::string& schema);
    /// Like ensure_schema(), for the schema of a type, sequence or partition, which the peer chose and the
    /// user did not. It also refuses to create a schema that is named like a role.
    static void ensure_further_schema(const std::string& schema);
    /// Use this to alter a table that was here before, since altering can run the code of that table's owner.
    [[nodiscard]] static pg::ActingAs as_owner_of(const policy::TableName& table);

    /// Takes a step that the pull can do without. Returns false if the step failed, which the notice will
    /// report.
    bool attempt(const std::string& what, const Step& step);
    /// Like attempt(), but tries again once the rows are written, since the old rows may be why the step
    /// failed.
    void attempt_until_loaded(const std::string& what, Step step);
    /// Like attempt(), but only once the rows are written.
    void attempt_when_loaded(const std::string& what, Step step);
    void leave_out(const std::string& what, std::string_view why);

    /// Takes the steps that waited for the rows, and says what was left out.
    void finish();

    /// Lets the peer's expressions use this sequence or domain.
    void trust(Oid object) { own_objects_.insert(object); }
    [[nodiscard]] PeerSqlScope scope(std::map<std::string, Oid> columns = {}) const {
        return {std::move(columns), &own_objects_};
    }
    [[nodiscard]] PeerSqlScope scope_of(const policy::TableName& table) const;

private:
    std::set<Oid> own_objects_;
    std::vector<std::pair<std::string, Step>> waiting_;
    std::vector<std::string> left_out_;
};

/// Returns the elements of an array in a definition, where null stands for an empty array.
std::vector<wire::Json> items(const wire::Json& array);

/// Returns `schema.name`, quoted, from an object of a definition that has both members.
std::string name_sql(const wire::Json& named);
/// Returns ` COLLATE name`, or an empty string for null.
std::string collation_sql(const wire::Json& collation);
/// Returns a peer's type as this server spells it.
std::string type_sql(const std::string& type);

} // namespace peersync::receive
