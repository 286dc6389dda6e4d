#include "receive/schema/diff/old_definitions.hpp"

#include "pg/catalog/names.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>
#include <set>

namespace peersync::receive {
namespace {

using wire::Json;

std::vector<Json> items(const Json& array) {
    return array.is_null() ? std::vector<Json>{} : array.elements();
}

std::string name_in(const Json& named) {
    return pg::quoted(wire::table_name_from_json(named));
}

std::string list_in(const Json& names) {
    return names.is_null() ? "" : pg::quoted_list(names.strings());
}

std::string timing_of(const Json& constraint) {
    return fmt::format("{}{}", constraint["deferrable"].flag() ? " DEFERRABLE" : "",
                       constraint["deferred"].flag() ? " INITIALLY DEFERRED" : "");
}

std::string key_of(const Json& key) {
    std::string sql =
        key["column"].is_null() ? key["expression"].string() : pg::quoted(key["column"].string());
    sql += key["collation"].is_null() ? "" : " COLLATE " + name_in(key["collation"]);
    sql += key["class"].is_null() ? "" : ' ' + name_in(key["class"]);
    sql += key["descending"].flag() ? " DESC" : "";
    if (const bool first = key["nulls_first"].flag(); first != key["descending"].flag()) {
        sql += first ? " NULLS FIRST" : " NULLS LAST";
    }
    if (const Json sign = key["operator"]; !sign.is_null()) {
        sql +=
            fmt::format(" WITH OPERATOR({}.{})", pg::quoted(sign["schema"].string()), sign["name"].string());
    }
    return sql;
}

std::string index_sql(const Json& index) {
    std::vector<std::string> keys;
    std::ranges::transform(items(index["keys"]), std::back_inserter(keys), key_of);
    const std::string included = list_in(index["include"]);
    const std::string columns =
        fmt::format("({}){}", joined(keys), included.empty() ? "" : " INCLUDE (" + included + ')');
    const std::string method = "USING " + pg::quoted(index["method"].optional_string().value_or("btree"));
    const std::string nulls = index["nulls_not_distinct"].flag() ? " NULLS NOT DISTINCT" : "";
    const std::string where =
        index["predicate"].is_null() ? "" : " WHERE (" + index["predicate"].string() + ')';
    const std::string kind = index["constraint"].optional_string().value_or("");
    if (kind.empty()) {
        return method + ' ' + columns + nulls + where;
    }
    const std::string start = kind == "exclude"  ? "EXCLUDE " + method
                              : kind == "unique" ? "UNIQUE" + nulls
                                                 : "PRIMARY KEY";
    return start + ' ' + columns + where + timing_of(index);
}

std::string action_sql(std::string_view event, const Json& letter) {
    constexpr std::array actions{"RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT"};
    const std::size_t found =
        std::string_view{"rcnd"}.find(letter.optional_string().value_or("a").c_str()[0]);
    return found == std::string_view::npos ? "" : fmt::format(" ON {} {}", event, actions.at(found));
}

std::string reference_sql(const Json& reference) {
    const std::string set_columns = list_in(reference["set_on_delete"]);
    return fmt::format("FOREIGN KEY ({}) REFERENCES {}({}){}{}{}{}{}", list_in(reference["columns"]),
                       name_in(reference["parent"]), list_in(reference["parent_columns"]),
                       reference["match_full"].flag() ? " MATCH FULL" : "",
                       action_sql("UPDATE", reference["on_update"]),
                       action_sql("DELETE", reference["on_delete"]),
                       set_columns.empty() ? "" : " (" + set_columns + ')', timing_of(reference));
}

void set_if(Object& object, const char* property, const std::optional<std::string>& value) {
    if (value) {
        object.properties[property] = *value;
    }
}

void flag_if(Object& object, const char* property, bool holds) {
    set_if(object, property, holds ? std::optional<std::string>{""} : std::nullopt);
}

void set_type(Object& object, const Json& typed) {
    set_if(object, "type", typed["type"].optional_string());
    set_if(object, "collation",
           typed["collation"].is_null() ? std::nullopt : std::optional{name_in(typed["collation"])});
}

class Converter {
public:
    void add_table(const wire::TableDescription& table) {
        std::vector<std::string> needs;
        for (const Json& type : items(table.definition["types"])) {
            add_type(type, needs);
        }
        const std::vector<Json> parts = items(table.definition["parts"]);
        for (const Json& part : parts) {
            const bool is_whole = &part == parts.data();
            Object relation = named(Kind::table, is_whole ? table.name : wire::table_name_from_json(part));
            std::vector<std::string> parents;
            for (const Json& parent :
                 is_whole ? items(table.definition["inherits"]) : std::vector{part["parent"]}) {
                parents.push_back(id_of(Kind::table, wire::table_name_from_json(parent)));
            }
            set_if(relation, "parents", joined(parents, " "));
            set_if(relation, "bound", is_whole ? std::nullopt : part["bound"].optional_string());
            set_if(relation, "partition_key", part["partitioning"].optional_string());
            relation.needs = needs;
            if (add(relation)) {
                add_parts(relation, part);
            }
        }
        if (!parts.empty()) {
            const Object whole = named(Kind::table, table.name);
            std::ranges::for_each(table.columns,
                                  [&](auto& column) { add_column(whole, column, table.definition); });
            for (const Json& thing : items(table.definition["not_described"])) {
                Object other =
                    named(Kind::other, {table.name.schema, thing.string() + " of " + pg::quoted(table.name)});
                other.properties["withheld"] = "the sender does not describe it";
                add(other);
            }
        }
    }

    std::vector<Object> take() { return std::move(objects_); }

private:
    std::string id_of(Kind kind, const policy::TableName& name) {
        return std::to_string(numbers_.try_emplace({kind, name}, numbers_.size()).first->second);
    }

    Object named(Kind kind, const policy::TableName& name) {
        return {.id = id_of(kind, name), .kind = kind, .schema = name.schema, .name = name.name};
    }

    [[nodiscard]] Object part_of(const Object& whole, Kind kind, const std::string& name) const {
        return {fmt::format("{}.{}", whole.id, objects_.size()), kind, whole.id, whole.schema, name};
    }

    /// Returns false if the object is there already.
    bool add(const Object& object) {
        const bool is_new = ids_.insert(object.id).second;
        if (is_new) {
            objects_.push_back(object);
        }
        return is_new;
    }

    void add_constraint(const Object& whole, const Json& constraint, const std::string& sql) {
        Object object = part_of(whole, Kind::constraint, constraint["name"].string());
        object.properties["sql"] = sql;
        flag_if(object, "not_valid", !constraint["valid"].flag());
        add(object);
    }

    void add_checks(const Object& whole, const Json& checks) {
        for (const Json& check : items(checks)) {
            add_constraint(whole, check,
                           fmt::format("CHECK ({}){}", check["expression"].string(),
                                       check["no_inherit"].flag() ? " NO INHERIT" : ""));
        }
    }

    /// Each type may need those before it.
    void add_type(const Json& type, std::vector<std::string>& earlier) {
        Object object = named(parse_keyword<Kind>(type["kind"].string(), "kind of type"),
                              wire::table_name_from_json(type));
        set_type(object, type);
        set_if(object, "sql", type["default"].optional_string());
        flag_if(object, "not_null", type["not_null"].flag());
        object.needs = earlier;
        earlier.push_back(object.id);
        if (!add(object)) {
            return;
        }
        for (const Json& label : items(type["labels"])) {
            add(part_of(object, Kind::label, label.string()));
        }
        for (const Json& field : items(type["fields"])) {
            Object column = part_of(object, Kind::column, field["name"].string());
            set_type(column, field);
            add(column);
        }
        add_checks(object, type["checks"]);
    }

    void add_parts(const Object& table, const Json& part) {
        add_checks(table, part["checks"]);
        for (const Json& index : items(part["indexes"])) {
            Object object = part_of(table, index["constraint"].is_null() ? Kind::index : Kind::constraint,
                                    index["name"].string());
            object.properties["sql"] = index_sql(index);
            flag_if(object, "unique", object.kind == Kind::index && index["unique"].flag());
            add(object);
        }
        for (const Json& reference : items(part["references"])) {
            add_constraint(table, reference, reference_sql(reference));
        }
    }

    void add_column(const Object& table, const wire::ColumnDescription& described, const Json& definition) {
        const Json all = definition["columns"];
        const Json details =
            all.is_null() || all[described.name].is_null() ? Json::object() : all[described.name];
        Object column = part_of(table, Kind::column, described.name);
        set_type(column, details);
        column.properties["type"] = described.type;
        if (wire::phoenix::is_unnamed(described.type)) {
            column.properties["type"] = described.type.ends_with("[]") ? "text[]" : "text";
            flag_if(column, "type_withheld", true);
        }
        flag_if(column, "not_null", !described.nullable);
        if (details["generated"].is_null()) {
            set_if(column, "sql", described.default_expression);
        } else if (!described.is_masked) {
            column.properties.insert({{"sql", details["generated"].string()}, {"generated", "STORED"}});
        }
        if (const auto identity = details["identity"].optional_string()) {
            column.properties["identity"] = identity == "always" ? "ALWAYS" : "BY DEFAULT";
        }
        add(column);
        for (const Json& sequence : items(details["sequences"])) {
            add_sequence(sequence, column, details["is_serial"].flag());
        }
    }

    void add_sequence(const Json& described, const Object& column, bool is_serial) {
        Object sequence = named(Kind::sequence, wire::table_name_from_json(described));
        sequence.properties = {{"type", described["type"].string()}, {"cache", "1"}};
        for (const auto& [property, member] : {std::pair{"start", "start"},
                                               {"increment", "increment"},
                                               {"minvalue", "min"},
                                               {"maxvalue", "max"}}) {
            sequence.properties[property] = std::to_string(described[member].integer());
        }
        flag_if(sequence, "cycle", described["cycle"].flag());
        flag_if(sequence, "identity", column.has("identity"));
        set_if(sequence, "owner",
               is_serial || column.has("identity") ? std::optional{column.id} : std::nullopt);
        add(sequence);
    }

    std::vector<Object> objects_;
    std::set<std::string> ids_;
    std::map<std::pair<Kind, policy::TableName>, std::size_t> numbers_;
};

} // namespace

std::vector<Object> objects_from_definitions(const std::vector<ChosenTable>& tables) {
    Converter converter;
    for (const ChosenTable& table : tables) {
        converter.add_table(table.source);
    }
    return converter.take();
}

} // namespace peersync::receive
