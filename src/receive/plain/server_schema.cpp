#include "receive/plain/server_schema.hpp"

#include "policy/secret.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "tables/schema/object_choice.hpp"

namespace peersync::receive {
namespace {

/// peersync.schema_objects() reads columns of the catalogs that came with this version.
constexpr int oldest_described_version = 14;

/// A standby has the epoch of its primary. Some services hide the system identifier.
std::string epoch_of(ServerLink& link) {
    const bool has_identifier =
        !link.texts("SELECT WHERE pg_catalog.has_function_privilege('pg_catalog.pg_control_system()', "
                    "'EXECUTE')")
             .empty();
    const std::string identity =
        link.text(fmt::format("SELECT pg_catalog.concat_ws(' ', oid, {}) FROM pg_catalog.pg_database"
                              " WHERE datname OPERATOR(pg_catalog.=) pg_catalog.current_database()",
                              has_identifier ? "(pg_catalog.pg_control_system()).system_identifier"
                                             : "pg_catalog.inet_server_addr()"));
    return policy::sha256_hex(fmt::format("{} {}", identity, link.major_version()));
}

/// The objects go through the same checks as those that a site sends.
std::vector<wire::SchemaObject> objects_from(const std::vector<wire::Json>& rows) {
    wire::Json objects = wire::Json::array();
    for (const wire::Json& row : rows) {
        wire::Json properties = wire::Json::object();
        for (const wire::Json& entry : row["properties"].elements()) {
            if (const std::optional<std::string> property = entry.optional_string()) {
                const std::size_t equals = property->find('=');
                properties.set(property->substr(0, equals), property->substr(equals + 1));
            }
        }
        objects.push_back(std::vector<wire::Json>{row["id"], row["kind"], row["parent"], row["schema"],
                                                  row["name"], properties, row["needs"], row["uses"]});
    }
    return wire::SchemaDescription::from_json(wire::Json::object({{"epoch", ""}, {"objects", objects}}))
        .objects;
}

class ServerSchema {
public:
    ServerSchema(const ServerCatalog& catalog, const wire::TablesRequest& request,
                 const std::vector<ServerListing>& pulled)
        : catalog_{catalog}, patterns_{policy::parse_table_patterns(request.patterns)},
          exclusions_{policy::parse_table_patterns(request.exclusions)}, with_code_{request.wants_code} {
        std::set<std::string> roots;
        std::ranges::transform(pulled, std::inserter(roots, roots.end()), &ServerListing::id);
        const auto is_root = [&](const std::string& id) { return roots.contains(id); };
        for (const auto& [id, table] : catalog.tables) {
            if (is_root(id) || (table.is_partition && std::ranges::any_of(table.ancestors, is_root))) {
                pulled_.insert(id);
                schemas_.insert(table.name.schema);
            }
        }
        // A function's body may call a function in any schema.
        std::ranges::copy_if(
            catalog.usable_schemas, std::inserter(schemas_, schemas_.end()),
            [&](const auto& schema) { return with_code_ || spans_schema(patterns_, schema); });
    }

    std::vector<wire::SchemaObject> read(ServerLink& link) const {
        const auto objects_in = [&](const std::vector<std::string>& schemas) {
            return objects_from(
                link.call("schema_objects", {array_text({pulled_.begin(), pulled_.end()}),
                                             array_text(schemas), with_code_ ? "true" : "false"}));
        };
        const auto schemas_of = [&](const std::vector<std::string>& ids) {
            std::vector<std::string> schemas;
            for (const wire::Json& row : link.call_for_each("schema_of_object", ids)) {
                schemas.push_back(row["value"].optional_string().value_or(""));
            }
            return schemas;
        };
        return tables::choose_objects(
            tables::catalog_objects({objects_in, schemas_of}, schemas_),
            {.is_wanted = [&](const wire::SchemaObject& object) { return stands_alone_in_pull(object); },
             .follows_calls =
                 with_code_ && std::ranges::none_of(patterns_, &policy::TablePattern::is_everything)});
    }

private:
    [[nodiscard]] bool stands_alone_in_pull(const wire::SchemaObject& object) const {
        if (object.kind == wire::ObjectKind::sequence && !object["tables"].empty()) {
            return pulled_.contains(std::to_string(tables::ObjectId::parse(object["owner"]).relation()));
        }
        const std::string& schema = tables::home_of(object);
        return (catalog_.usable_schemas.contains(schema) || schema.empty() || schema == "pg_catalog") &&
               spans_schema(patterns_, schema) && !is_excluded(exclusions_, {schema, object.name});
    }

    const ServerCatalog& catalog_;
    std::vector<policy::TablePattern> patterns_;
    std::vector<policy::TablePattern> exclusions_;
    bool with_code_;
    /// The pulled tables and their partitions.
    std::set<std::string> pulled_;
    std::set<std::string> schemas_;
};

} // namespace

wire::SchemaDescription describe_schema(ServerLink& link, const ServerCatalog& catalog,
                                        const wire::TablesRequest& request,
                                        const std::vector<ServerListing>& pulled) {
    if (link.major_version() < oldest_described_version) {
        throw Error{Reason::not_supported,
                    R"(the schema of "{}" cannot be read, since it runs PostgreSQL {})", link.name(),
                    link.major_version()}
            .with_hint(
                "That takes {} or later. Make the tables with pg_dump --schema-only, and pull their rows.",
                oldest_described_version);
    }
    wire::SchemaDescription description{.epoch = epoch_of(link),
                                        .objects = ServerSchema{catalog, request, pulled}.read(link)};
    description.stamp = policy::sha256_hex(description.to_json().dump());
    return description;
}

std::vector<std::string> dropped_on_server(ServerLink& link, const std::string& epoch,
                                           const std::vector<std::string>& ids) {
    if (epoch != epoch_of(link)) {
        throw Error{Reason::schema_changed, "the sender's database was replaced during the pull"}.with_hint(
            "Pull again.");
    }
    std::vector<std::string> dropped;
    for (const wire::Json& row : link.call_for_each("schema_of_object", ids)) {
        if (row["value"].is_null()) {
            dropped.push_back(row["id"].string());
        }
    }
    return dropped;
}

} // namespace peersync::receive
