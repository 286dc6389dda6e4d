#include "receive/schema/create_types.hpp"

#include "base/keyword.hpp"
#include "pg/catalog/names.hpp"
#include "pg/sql/query.hpp"

namespace peersync::receive {
namespace {

enum class TypeKind { enumeration, domain, composite };

constexpr auto keywords(TypeKind /*unused*/) {
    return std::array{"enum", "domain", "composite"};
}

void create_enum(const std::string& name, const wire::Json& type) {
    std::vector<std::string> labels;
    for (const std::string& label : type["labels"].strings()) {
        labels.push_back(pg::quoted_literal(label));
    }
    SchemaEditor::run(fmt::format("CREATE TYPE {} AS ENUM ({})", name, joined(labels)));
}

void create_composite(SchemaEditor& editor, const std::string& name, const wire::Json& type) {
    std::vector<std::string> fields;
    for (const wire::Json& field : items(type["fields"])) {
        fields.push_back(fmt::format("{} {}{}", pg::quoted(wire::identifier_from_json(field["name"])),
                                     type_sql(field["type"].string()),
                                     collation_if_known(editor, "type " + name, field["collation"])));
    }
    SchemaEditor::run(fmt::format("CREATE TYPE {} AS ({})", name, joined(fields)));
}

void add_domain_check(SchemaEditor& editor, const std::string& name, Oid base, const wire::Json& check) {
    const std::string constraint = pg::quoted(wire::identifier_from_json(check["name"]));
    const bool is_valid = check["valid"].flag();
    const auto add = [=, &editor] {
        SchemaEditor::run(
            fmt::format("ALTER DOMAIN {} ADD CONSTRAINT {} CHECK {}{}", name, constraint,
                        checked_expression(check["expression"].string(), editor.scope({{"value", base}})),
                        is_valid ? "" : " NOT VALID"));
    };
    const std::string what = fmt::format("check {} of domain {}", constraint, name);
    if (is_valid) {
        editor.attempt(what, add);
    } else {
        editor.attempt_when_loaded(what, add);
    }
}

void create_domain(SchemaEditor& editor, const std::string& name, const wire::Json& type) {
    const Oid base = checked_type(type["type"].string()).type;
    SchemaEditor::run(fmt::format("CREATE DOMAIN {} AS {}{}{}", name, type_sql(type["type"].string()),
                                  collation_if_known(editor, "domain " + name, type["collation"]),
                                  type["not_null"].flag() ? " NOT NULL" : ""));
    editor.trust(checked_type(name).type);
    if (const std::optional<std::string> expression = type["default"].optional_string()) {
        editor.attempt("default of domain " + name, [&] {
            SchemaEditor::run(fmt::format("ALTER DOMAIN {} SET DEFAULT {}", name,
                                          checked_expression(*expression, editor.scope(), base)));
        });
    }
    for (const wire::Json& check : items(type["checks"])) {
        add_domain_check(editor, name, base, check);
    }
}

} // namespace

void create_types(SchemaEditor& editor, const wire::Json& types) {
    for (const wire::Json& type : items(types)) {
        const std::string name = name_sql(type);
        if (pg::query_value<bool>("SELECT to_regtype($1) IS NOT NULL", name)) {
            continue;
        }
        SchemaEditor::ensure_further_schema(type["schema"].string());
        switch (parse_keyword<TypeKind>(type["kind"].string(), "kind of type")) {
        case TypeKind::enumeration: create_enum(name, type); break;
        case TypeKind::domain: create_domain(editor, name, type); break;
        case TypeKind::composite: create_composite(editor, name, type); break;
        }
    }
}

std::string collation_if_known(SchemaEditor& editor, const std::string& what, const wire::Json& collation) {
    if (collation.is_null() ||
        pg::query_value<bool>("SELECT to_regcollation($1) IS NOT NULL", name_sql(collation))) {
        return collation_sql(collation);
    }
    editor.leave_out("collation of " + what, name_sql(collation) + " does not exist here");
    return {};
}

} // namespace peersync::receive
