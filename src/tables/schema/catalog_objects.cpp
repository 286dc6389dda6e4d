#include "tables/schema/catalog_objects.hpp"

#include "pg/catalog/role_scope.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/sql/query.hpp"

#include <algorithm>
#include <charconv>

extern "C" {
#include <catalog/objectaddress.h>
#include <catalog/pg_class.h>
#include <catalog/pg_enum.h>
}

namespace peersync::tables {
namespace {

using Texts = std::vector<std::string>;

wire::SchemaObject object_in(const pg::Row& row) {
    const std::vector<pg::Value> values = row.values();
    wire::SchemaObject object{.id = values[0].as<std::string>(),
                              .kind = parse_keyword<wire::ObjectKind>(values[1].as<std::string>(), "kind"),
                              .parent = values[2].as<std::string>(),
                              .schema = values[3].as<std::string>(),
                              .name = values[4].as<std::string>(),
                              .needs = values[6].as<Texts>(),
                              .uses = values[7].as<Texts>()};
    for (const std::string& property : values[5].as<Texts>()) {
        const std::size_t equals = property.find('=');
        object.properties.emplace(property.substr(0, equals), property.substr(equals + 1));
    }
    return object;
}

/// Returns the ids of the objects that are needed but not in the list.
Texts missing_from(const std::vector<wire::SchemaObject>& objects) {
    std::set<std::string> missing;
    for (const wire::SchemaObject& object : objects) {
        missing.insert(object.needs.begin(), object.needs.end());
        missing.insert(object.uses.begin(), object.uses.end());
    }
    std::ranges::for_each(objects, [&](const wire::SchemaObject& object) { missing.erase(object.id); });
    return {missing.begin(), missing.end()};
}

bool is_users_schema(const std::string& name) {
    return !name.empty() && !name.starts_with("pg_") && name != "information_schema" && name != "peersync";
}

} // namespace

std::vector<wire::SchemaObject> catalog_objects(const CatalogQueries& catalog,
                                                std::set<std::string> schemas) {
    for (;;) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        std::vector<wire::SchemaObject> objects = catalog.objects_in({schemas.begin(), schemas.end()});
        const std::size_t known = schemas.size();
        if (const Texts missing = missing_from(objects); !missing.empty()) {
            std::ranges::copy_if(catalog.schemas_of(missing), std::inserter(schemas, schemas.end()),
                                 is_users_schema);
        }
        if (schemas.size() == known) {
            return objects;
        }
    }
}

std::vector<wire::SchemaObject> catalog_objects(const std::vector<Oid>& tables, std::set<std::string> schemas,
                                                bool with_code) {
    const pg::CanonicalText canonical;
    const pg::AsExtensionOwner owner;
    const auto objects_in = [&](const Texts& names) {
        std::vector<wire::SchemaObject> objects;
        for (const pg::Row& row : pg::query_latest("SELECT * FROM peersync.schema_objects($1, $2, $3)",
                                                   tables, names, with_code)) {
            objects.push_back(object_in(row));
        }
        return objects;
    };
    const auto schemas_of = [](const Texts& ids) {
        return pg::query_latest("SELECT ARRAY(SELECT DISTINCT peersync.schema_of_object(unnest($1)))", ids)
            .at(0)
            .get<Texts>();
    };
    return catalog_objects({objects_in, schemas_of}, std::move(schemas));
}

// pg_upgrade keeps the installation's id, but not the OIDs of functions and constraints.
std::string catalog_epoch() {
    const pg::AsExtensionOwner owner;
    return pg::query_value<std::string>("SELECT md5(concat_ws(' ', id, $1, $2)) FROM peersync.installation",
                                        MyDatabaseId, std::int32_t{PG_VERSION_NUM / 10000});
}

std::string catalog_stamp(const std::string& context) {
    const pg::AsExtensionOwner owner;
    return pg::query_latest("SELECT encode(sha256(peersync.catalog_stamp()::text::bytea || $1), 'hex')",
                            pg::Bytes{context})
        .at(0)
        .get<std::string>();
}

std::vector<std::string> dropped_among(const std::vector<std::string>& ids) {
    for (const std::string& id : ids) {
        const Oid catalog = ObjectId::parse(id).catalog;
        if (catalog != EnumRelationId && !pg::call(is_objectclass_supported, catalog)) {
            throw Error{Reason::protocol_violation, "\"{}\" is not the id of an object", printable(id, 80)};
        }
    }
    const pg::AsExtensionOwner owner;
    return pg::query_latest(
               "SELECT ARRAY(SELECT id FROM unnest($1) AS id WHERE peersync.schema_of_object(id) IS NULL)",
               ids)
        .at(0)
        .get<Texts>();
}

ObjectId ObjectId::parse(std::string_view id) {
    const Texts parts = split(id, '.');
    ObjectId parsed;
    const auto read = [&](std::size_t part, auto& number) {
        std::from_chars(parts[part].data(), parts[part].data() + parts[part].size(), number);
    };
    if (parts.size() == 3) {
        read(0, parsed.catalog);
        read(1, parsed.object);
        read(2, parsed.column);
    }
    return parsed.text() == id ? parsed : ObjectId{};
}

std::string ObjectId::text() const {
    return fmt::format("{}.{}.{}", catalog, object, column);
}

Oid ObjectId::relation() const {
    return catalog == RelationRelationId ? object : InvalidOid;
}

std::vector<Oid> tables_of_sequence(const wire::SchemaObject& sequence) {
    std::vector<Oid> tables;
    for (const std::string& table : split(sequence["tables"], ' ')) {
        tables.push_back(std::stoul(table));
    }
    return tables;
}

std::optional<std::vector<Oid>> tables_using(Oid sequence) {
    static pg::KeptQuery query{"SELECT tables || owner FROM peersync.users_sequence WHERE id = $1"};
    const pg::AsExtensionOwner owner;
    const pg::Rows rows = query.latest({pg::to_value(sequence)});
    return rows.empty() ? std::nullopt : std::optional{rows.front().get<std::vector<Oid>>()};
}

} // namespace peersync::tables
