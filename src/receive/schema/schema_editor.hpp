#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/schema/peer_sql_check.hpp"
#include "wire/common/table_description.hpp"

#include <functional>

namespace peersync::receive {

/// Runs the statements of create_missing, as the caller, and keeps account of what could not be carried over.
class SchemaEditor : pg::NonCopyable {
public:
    using Step = std::function<void()>;

    /// The settings under which a peer's SQL is read and ours is run.
    class Session : pg::NonCopyable {
    public:
        Session();

    private:
        pg::LocalSettings settings_;
        pg::CanonicalText canonical_;
    };

    static void run(const std::string& statement);
    /// Creates it if need be. Throws for a schema of the system or of this extension.
    static void ensure_schema(const std::string& schema);
    /// The same for a schema that only the peer names: that of a type, a sequence or a partition.
    static void ensure_further_schema(const std::string& schema);
    /// For altering a table that was here before, which can run that table's own code.
    [[nodiscard]] static pg::ActingAs as_owner_of(const policy::TableName& table);

    /// A step that the pull can do without. False if it failed, which the notice will say.
    bool attempt(const std::string& what, const Step& step);
    /// The same, with a second chance when the rows are in, since the old rows may be what it failed on.
    void attempt_until_loaded(const std::string& what, Step step);
    void attempt_when_loaded(const std::string& what, Step step);
    void leave_out(const std::string& what, std::string_view why);

    /// Takes the steps that waited for the rows, and says what was left out.
    void finish();

    /// A sequence or a domain that a vetted expression may use.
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

/// The elements of an array in a definition, where null stands for none.
std::vector<wire::Json> items(const wire::Json& array);

/// `schema.name`, quoted, from a definition's object that has both.
std::string name_sql(const wire::Json& named);
/// ` COLLATE name`, or nothing for null.
std::string collation_sql(const wire::Json& collation);
/// A peer's type as this server spells it.
std::string type_sql(const std::string& type);

} // namespace peersync::receive
