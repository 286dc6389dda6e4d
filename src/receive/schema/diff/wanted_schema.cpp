#include "receive/schema/diff/wanted_schema.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/version.hpp"
#include "pg/core/encoding.hpp"
#include "receive/schema/diff/old_definitions.hpp"
#include "receive/schema/diff/sql_text.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>
#include <set>

extern "C" {
#include <commands/defrem.h>
#include <common/hashfn.h>
}

namespace peersync::receive {
namespace {

/// Returns the exclusion constraint that does what a key WITHOUT OVERLAPS does, or any other definition as it
/// is.
std::string without_temporal_key(const std::string& definition) {
    constexpr std::string_view ending = " WITHOUT OVERLAPS)";
    if (!definition.starts_with("PRIMARY KEY (") && !definition.starts_with("UNIQUE (")) {
        return definition;
    }
    std::string exclusion = "EXCLUDE USING gist ";
    bool is_quoted = false;
    for (std::size_t at = definition.find('('); at < definition.size(); ++at) {
        if (!is_quoted && definition.compare(at, ending.size(), ending) == 0) {
            return exclusion + " WITH &&)" + definition.substr(at + ending.size());
        }
        is_quoted = is_quoted != (definition[at] == '"');
        exclusion += !is_quoted && definition[at] == ',' ? " WITH =," : definition.substr(at, 1);
    }
    return definition;
}

/// Replaces what came with PostgreSQL 18 by the nearest thing that older versions have.
void make_older(Object& object) {
    if (object["generated"] == "VIRTUAL") {
        object.properties["generated"] = "STORED";
    } else if (object.kind == Kind::constraint && object.has("sql")) {
        object.properties["sql"] = without_temporal_key(object["sql"]);
    }
}

using policy::TableName;

bool is_in_place(const Object& object, const Object& whole) {
    const auto is_part_of = [&](std::initializer_list<Kind> kinds) {
        return std::ranges::count(kinds, whole.kind) > 0;
    };
    switch (object.kind) {
    case Kind::label: return is_part_of({Kind::enumeration});
    case Kind::column: return is_part_of({Kind::table, Kind::composite, Kind::view});
    case Kind::constraint: return is_part_of({Kind::table, Kind::domain});
    default:
        return object.kind > Kind::constraint ? is_part_of({Kind::table, Kind::view}) : object.parent.empty();
    }
}

std::string joined_name(const std::string& first, const std::string& second, const std::string& last) {
    return pg::from_server(
        pg::call(makeObjectName, pg::to_server(first), pg::to_server(second), last.c_str()));
}

TableName partition_name(const TableName& source, const ChosenTable& table) {
    TableName name{table.target.schema == table.source.name.schema ? source.schema : table.target.schema,
                   source.name};
    if (const std::string& stem = table.source.name.name; table.target.name != stem) {
        const std::string suffix =
            source.name.starts_with(stem) ? source.name.substr(stem.size()) : '_' + source.name;
        name.name = table.target.name + suffix;
        // Names that are cut to fit could fall together.
        if (name.name.size() >= NAMEDATALEN) {
            const auto* bytes = reinterpret_cast<const unsigned char*>(source.name.data());
            name.name =
                joined_name(table.target.name, suffix.substr(suffix.starts_with('_') ? 1 : 0),
                            fmt::format("{:08x}", hash_bytes(bytes, static_cast<int>(source.name.size()))));
        }
    }
    return name;
}

class Localizer {
public:
    Localizer(std::vector<Object> objects, const std::vector<ChosenTable>& tables)
        : sent_{std::move(objects)} {
        for (const ChosenTable& table : tables) {
            by_source_name_.emplace(table.source.name, &table);
            target_schemas_.insert(table.target.schema);
        }
    }

    WantedSchema run(std::string epoch) {
        for (const Object& object : sent_.objects()) {
            if (!is_in_place(object, sent_.whole_of(object))) {
                throw Error{Reason::protocol_violation, R"(object "{}" of the schema is out of place)",
                            printable(object.name, 80)};
            }
            wanted_.source_names[object.id] = {object.parent.empty() ? object.schema : "", object.name};
            if (object.kind == Kind::table) {
                place_table(object);
            }
        }
        for (const Object& object : sent_.objects()) {
            if (object.kind == Kind::sequence) {
                place_sequence(object);
            } else if (object.kind == Kind::extension) {
                place_members_of(object);
            }
        }
        std::vector<Object> objects;
        for (const Object& object : sent_.objects()) {
            if (!is_omitted(object.id) && !is_omitted(object["owner"])) {
                objects.push_back(localized(object));
            }
        }
        static_cast<Schema&>(wanted_) = Schema{with_schemas(std::move(objects))};
        wanted_.epoch = std::move(epoch);
        return std::move(wanted_);
    }

private:
    /// A partition is taken only below a table that was asked for, whatever the peer says of it.
    void place_table(const Object& table) {
        const Object* root = &table;
        for (int depth = sent_.depth_of(table);
             depth > 0 && root->has("bound") && !by_source_name_.contains(root->full_name()); --depth) {
            root = sent_.parents_of(*root).front();
        }
        const auto chosen = by_source_name_.find(root->full_name());
        if (chosen == by_source_name_.end()) {
            throw Error{Reason::protocol_violation,
                        "the peer describes table \"{}\", which was not asked for", printable(table.name)};
        }
        wanted_.chosen[table.id] = chosen->second;
        rename(table,
               root == &table ? chosen->second->target : partition_name(table.full_name(), *chosen->second));
    }

    /// A copy under another name gets sequences of its own.
    void place_sequence(const Object& sequence) {
        const Object* column = sent_.find(sequence["owner"]);
        if (column == nullptr || !renaming_.objects.contains(sent_.whole_of(*column).full_name())) {
            return;
        }
        const Object& table = sent_.whole_of(*column);
        const TableName& target = renaming_.objects.at(table.full_name());
        rename(sequence,
               {target.schema,
                target.name == table.name ? sequence.name : joined_name(target.name, column->name, "seq")});
    }

    void place_members_of(const Object& extension) {
        for (const pg::Row& member : store::owner_query("SELECT * FROM peersync.members_elsewhere($1, $2)",
                                                        extension.name, extension["schema"])) {
            const auto name = member.get<std::string>("name");
            renaming_.objects[{extension["schema"], name}] = {member.get<std::string>("schema"), name};
        }
    }

    void rename(const Object& object, const TableName& name) {
        if (name != object.full_name()) {
            renaming_.objects[object.full_name()] = name;
        }
    }

    [[nodiscard]] bool is_omitted(const std::string& id) const {
        const Object* column = sent_.find(id);
        const auto table = column == nullptr ? wanted_.chosen.end() : wanted_.chosen.find(column->parent);
        return table != wanted_.chosen.end() && column->kind == Kind::column &&
               std::ranges::count(table->second->omitted_columns, column->name) > 0;
    }

    [[nodiscard]] Object localized(Object object) const {
        const Object& whole = sent_.whole_of(object);
        const bool can_move = whole.kind == Kind::table || whole.kind == Kind::sequence;
        if (const auto name = renaming_.objects.find(whole.full_name());
            can_move && name != renaming_.objects.end()) {
            const std::string source_schema = whole.schema;
            object.name = object.parent.empty() ? name->second.name : object.name;
            object.schema = name->second.schema;
            if (is_foreign_key(object)) {
                // A parent outside the pull is looked for beside its child.
                Renaming with_neighbours = renaming_;
                with_neighbours.schemas[source_schema] = object.schema;
                with_neighbours.apply_to(object);
                return object;
            }
        } else if (object.kind != Kind::statistics) {
            object.schema = whole.schema;
        }
        renaming_.apply_to(object);
        return object;
    }

    /// Each object needs its schema. One that was only the home of tables which went elsewhere is not wanted.
    std::vector<Object> with_schemas(std::vector<Object> objects) {
        std::map<std::string, std::string> schemas;
        std::set<std::string> homes;
        for (const Object& object : objects) {
            homes.insert(object.schema);
            if (object.kind == Kind::schema) {
                schemas.emplace(object.name, object.id);
            }
        }
        std::erase_if(objects, [&](const Object& object) {
            const auto moved = renaming_.objects.lower_bound({object.name, ""});
            return object.kind == Kind::schema && !homes.contains(object.name) &&
                   moved != renaming_.objects.end() && moved->first.schema == object.name;
        });
        homes.erase("");
        for (const std::string& home : homes) {
            if (schemas.emplace(home, "schema " + home).second) {
                objects.push_back({.id = schemas[home],
                                   .kind = Kind::schema,
                                   .name = home,
                                   .properties = {{"is_implied", ""}}});
                wanted_.source_names[schemas[home]] = {"", home};
            }
        }
        for (Object& object : objects) {
            require_users_schema(object);
            // The caller chose the schemas of the targets, and the peer all others.
            object.properties.erase("is_target");
            if (object.kind == Kind::schema && target_schemas_.contains(object.name)) {
                object.properties["is_target"] = "";
            }
            if (object.parent.empty() && !object.schema.empty()) {
                object.needs.push_back(schemas.at(object.schema));
            }
        }
        return objects;
    }

    static void require_users_schema(const Object& object) {
        const std::string& name = object.name;
        if (object.kind == Kind::schema &&
            (name.starts_with("pg_") || name == "information_schema" || name == "peersync")) {
            throw Error{Reason::unsupported_target, "nothing is created in schema \"{}\"", printable(name)}
                .with_hint("Name another schema with the argument target.");
        }
    }

    Schema sent_;
    std::map<TableName, const ChosenTable*> by_source_name_;
    std::set<std::string> target_schemas_;
    Renaming renaming_;
    WantedSchema wanted_;
};

} // namespace

WantedSchema wanted_schema(std::optional<wire::SchemaDescription> description,
                           const std::vector<ChosenTable>& tables) {
    if (!description) {
        description = {.epoch = "", .objects = objects_from_definitions(tables)};
    }
    if (!pg::has_virtual_columns_and_temporal_keys()) {
        std::ranges::for_each(description->objects, make_older);
    }
    return Localizer{std::move(description->objects), tables}.run(std::move(description->epoch));
}

} // namespace peersync::receive
