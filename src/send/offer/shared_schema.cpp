#include "send/offer/shared_schema.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/transaction.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "tables/schema/object_choice.hpp"

#include <algorithm>

extern "C" {
#include <utils/lsyscache.h>
}

namespace peersync::send {
namespace {

using tables::ObjectId;
using wire::ObjectKind;
using wire::SchemaObject;

/// The tables and columns of which a connection is to learn nothing.
class Secrets {
public:
    /// Only code can refer to the columns of tables outside the pull.
    Secrets(const Offer& offer, const std::vector<Oid>& pulled, bool with_code) {
        for (const auto& [id, relation] : offer.catalog()) {
            const bool is_unlisted_view = relation.only_by_name && offer.can_read(id);
            if (offer.excludes(id) || (!is_unlisted_view && offer.widest_holding(id) == InvalidOid)) {
                hide(id, relation.name.name);
            }
        }
        if (!offer.connection().masks.empty() ||
            offer.connection().new_columns != policy::NewColumns::serve) {
            for (const Oid table : with_code ? offer.ids() : pulled) {
                add_omitted_columns(offer, table);
            }
        }
    }

    [[nodiscard]] bool include(const std::string& id) const {
        const ObjectId parts = ObjectId::parse(id);
        return relations_.contains(parts.relation()) || columns_.contains({parts.relation(), parts.column});
    }

    /// A function's body and a trigger's arguments are only text, of which PostgreSQL records no
    /// dependencies.
    [[nodiscard]] bool are_named_in(const SchemaObject& object) const {
        const bool is_text = object.kind == ObjectKind::function || object.kind == ObjectKind::trigger;
        const std::string text = is_text ? lowered(object["sql"]) : "";
        return !text.empty() &&
               std::ranges::any_of(names_, [&](const auto& name) { return mentions(text, name); });
    }

private:
    void hide(Oid relation, const std::string& name) {
        relations_.insert(relation);
        names_.insert(lowered(name));
    }

    void add_omitted_columns(const Offer& offer, Oid table) {
        tables::Source source;
        try {
            source = pg::in_subtransaction([&] { return offer.source(table); });
        } catch (const Error& error) {
            if (!error.reason) {
                throw;
            }
            return hide(table, offer.tables().at(table).name);
        }
        for (const auto& [name, mask] : source.masks) {
            for (const Oid part : mask.is_omitted ? pg::partition_tree(table) : std::vector<Oid>{}) {
                columns_.emplace(part, pg::call(get_attnum, part, pg::to_server(name)));
                names_.insert(lowered(name));
            }
        }
    }

    std::set<Oid> relations_;
    std::set<std::pair<Oid, int>> columns_;
    std::set<std::string> names_;
};

class Selection {
public:
    Selection(const Offer& offer, const wire::TablesRequest& request,
              const std::vector<wire::TableDescription>& descriptions)
        : offer_{offer}, patterns_{policy::parse_table_patterns(request.patterns)},
          exclusions_{policy::parse_table_patterns(request.exclusions)},
          with_code_{request.wants_code}, secrets_{offer, ids_of(descriptions), with_code_} {
        for (const wire::TableDescription& table : descriptions) {
            for (const Oid part : pg::partition_tree(offer.table_named(table.name))) {
                if (!offer.excludes(part)) {
                    pulled_.emplace(part, &table);
                }
            }
        }
        for (const auto& [id, name] : offer.tables()) {
            served_schemas_.insert(name.schema);
        }
        read_catalog();
    }

    std::vector<SchemaObject> take() {
        withhold_what_needs_secrets();
        const tables::ChoiceRules rules{
            .is_wanted = [&](const SchemaObject& object) { return stands_alone_in_pull(object); },
            .follows_calls =
                with_code_ && std::ranges::none_of(patterns_, &policy::TablePattern::is_everything),
            .is_secret = [&](const std::string& id) { return secrets_.include(id); },
            .withheld = withheld_,
            .censor = [&](SchemaObject& object) { censor(object); }};
        return tables::choose_objects(std::move(objects_), rules);
    }

private:
    [[nodiscard]] std::vector<Oid> ids_of(const std::vector<wire::TableDescription>& descriptions) const {
        std::vector<Oid> ids(descriptions.size());
        std::ranges::transform(descriptions, ids.begin(),
                               [&](auto& table) { return offer_.table_named(table.name); });
        return ids;
    }

    void read_catalog() {
        std::vector<Oid> tables;
        std::set<std::string> schemas;
        for (const auto& [id, description] : pulled_) {
            tables.push_back(id);
            schemas.insert(pg::table_name(id).schema);
        }
        for (const pg::Row& row :
             pg::query("SELECT nspname FROM pg_catalog.pg_namespace WHERE "
                       "pg_catalog.has_schema_privilege(oid, 'USAGE')"
                       " AND nspname OPERATOR(pg_catalog.!~) '^(pg_|information_schema$|peersync$)'")) {
            // A function's body may call a function in any schema.
            if (const auto schema = row.get<std::string>(); with_code_ || spans_schema(patterns_, schema)) {
                schemas.insert(*usable_schemas_.insert(schema).first);
            }
        }
        objects_ = tables::catalog_objects(tables, schemas, with_code_);
    }

    void withhold_what_needs_secrets() {
        const auto is_secret = [&](const std::string& id) {
            return secrets_.include(id) || withheld_.contains(id);
        };
        for (const SchemaObject& object : objects_) {
            if (secrets_.are_named_in(object)) {
                withheld_.insert(object.id);
            }
        }
        for (bool found_more = true; std::exchange(found_more, false);) {
            for (const SchemaObject& object : objects_) {
                // Tables and their types are served whatever they need; for_peer() takes their SQL away.
                const bool can_be_withheld = is_code(object.kind) || object.kind >= ObjectKind::constraint;
                if (can_be_withheld && std::ranges::any_of(object.needs, is_secret)) {
                    found_more = withheld_.insert(object.id).second || found_more;
                }
            }
        }
    }

    /// Whether the object is wanted although no pulled table needs it.
    [[nodiscard]] bool stands_alone_in_pull(const SchemaObject& object) const {
        const std::string& schema = tables::home_of(object);
        if (object.kind == ObjectKind::sequence && !tables::tables_of_sequence(object).empty()) {
            return pulled_.contains(ObjectId::parse(object["owner"]).relation()) &&
                   !secrets_.include(object["owner"]);
        }
        const policy::TableName name{schema, object.name};
        const bool is_in_reach = usable_schemas_.contains(schema) || schema.empty() || schema == "pg_catalog";
        return is_in_reach && spans_schema(patterns_, schema) && !is_excluded(exclusions_, name) &&
               (offer_.would_allow(name) ||
                (offer_.connection().shares_code && served_schemas_.contains(schema) &&
                 !offer_.would_exclude(name)));
    }

    void censor(SchemaObject& object) const {
        const auto is_secret = [&](const std::string& id) {
            return secrets_.include(id) || withheld_.contains(id);
        };
        if (withheld_.contains(object.id)) {
            // The name of a foreign key usually has that of its parent.
            const bool is_foreign_key = object["sql"].starts_with("FOREIGN KEY");
            object.name = is_foreign_key ? "" : object.name;
            std::erase_if(object.properties,
                          [](auto& entry) { return entry.first != "keyword" && entry.first != "arguments"; });
            object.properties["withheld"] = is_foreign_key
                                                ? "a foreign key to a table or a column that is not offered"
                                                : "it needs a table or a column that is not offered";
            object.needs.clear();
        }
        if (object.kind == ObjectKind::column &&
            (is_behind_mask(object) || std::ranges::any_of(object.requirements(), is_secret))) {
            withhold_expression(object);
        }
    }

    /// Many rows of a masked column may hold just its default, and a generated one holds what arrives.
    [[nodiscard]] bool is_behind_mask(const SchemaObject& column) const {
        const auto table = pulled_.find(ObjectId::parse(column.id).relation());
        if (table == pulled_.end()) {
            return false;
        }
        const auto described =
            std::ranges::find(table->second->columns, column.name, &wire::ColumnDescription::name);
        return described != table->second->columns.end() && described->is_masked &&
               described->default_expression != column["sql"];
    }

    static void withhold_expression(SchemaObject& column) {
        if (column.properties.erase("sql") > 0) {
            column.properties["sql_withheld"] =
                column.properties.erase("generated") > 0 ? "generation" : "default";
        }
    }

    const Offer& offer_;
    std::vector<policy::TablePattern> patterns_;
    std::vector<policy::TablePattern> exclusions_;
    bool with_code_;
    Secrets secrets_;
    /// The pulled tables and their partitions, each with the description of the whole table.
    std::map<Oid, const wire::TableDescription*> pulled_;
    std::set<std::string> served_schemas_;
    std::set<std::string> usable_schemas_;
    std::vector<SchemaObject> objects_;
    std::set<std::string> withheld_;
};

} // namespace

wire::SchemaDescription shared_schema(const Offer& offer, const wire::TablesRequest& request,
                                      const std::vector<wire::TableDescription>& descriptions) {
    if (request.wants_code && !offer.connection().shares_code) {
        throw Error{Reason::code_not_shared, R"(connection "{}" does not share code)",
                    offer.connection().name}
            .with_hint("Leave out copy_code, or have the sender's admin set share_code => true.");
    }
    // The catalogs do not show what the connection's rules, its reviews and its role's memberships make of
    // them.
    const std::string epoch = tables::catalog_epoch();
    std::string context = epoch + offer.connection().revision;
    for (const Oid table : offer.ids()) {
        context += fmt::format(" {}", table);
    }
    for (const wire::TableDescription& table : descriptions) {
        context += table.name.name;
        for (const wire::ColumnDescription& column : table.columns) {
            context += column.name + (column.is_masked ? '*' : ' ');
        }
    }
    wire::SchemaDescription description{
        .epoch = epoch, .stamp = tables::catalog_stamp(context), .objects = {}};
    if (description.stamp != request.known_stamp) {
        description.objects = Selection{offer, request, descriptions}.take();
    }
    return description;
}

} // namespace peersync::send
