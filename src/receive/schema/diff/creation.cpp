#include "receive/schema/diff/creation.hpp"

#include "pg/catalog/names.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

constexpr const char* is_missing = "is missing here";

void add_type(DdlStatement& statement, const Object& typed, const std::string& name) {
    statement.add(" ", Claim::type, typed["type"]);
    if (typed.has("collation")) {
        statement.add(" COLLATE ", Claim::collation, typed["collation"]).or_leave_out("collation of " + name);
    }
}

/// Adds a column's name, type and collation, and how it is generated.
void add_column(DdlStatement& statement, const Comparison& comparison, const Object& column) {
    const std::string name = comparison.wanted.name_of(column);
    add_type(statement.add(pg::quoted(column.name)), column, name);
    if (column.has("generated")) {
        statement
            .add(" GENERATED ALWAYS AS (", Claim::generation, column["sql"],
                 ") " + one_of(column["generated"], {"STORED", "VIRTUAL"}), column["type"])
            .or_leave_out("generation of " + name);
    } else if (column.has("identity")) {
        statement.add(
            fmt::format(" GENERATED {} AS IDENTITY", one_of(column["identity"], {"ALWAYS", "BY DEFAULT"})));
        add_identity_options(statement, comparison, column);
    }
}

bool inherits_not_null(const Schema& wanted, const Object& column) {
    return std::ranges::any_of(wanted.parents_of(wanted.whole_of(column)), [&](const Object* parent) {
        const Object* inherited = wanted.part_named(*parent, Kind::column, column.name);
        return inherited != nullptr && inherited->has("not_null");
    });
}

/// Adds the columns in parentheses, and makes the change need what they need.
void add_columns(SchemaChange& change, const Comparison& comparison, const Object& whole) {
    DdlStatement& statement = change.ways.front().front().add(" (");
    bool is_first = true;
    for (const Object* column : comparison.wanted.parts_of(whole, Kind::column)) {
        change.new_columns[column->name] = (*column)["type"];
        if ((*column)["inherited"] != "only") {
            add_column(statement.add(std::exchange(is_first, false) ? "" : ", "), comparison, *column);
            // From PostgreSQL 18 on, a child that repeats its parent's NOT NULL gets a constraint of its own.
            const bool is_inherited =
                column->has("inherited") && inherits_not_null(comparison.wanted, *column);
            statement.add(column->has("not_null") && !is_inherited ? " NOT NULL" : "");
            std::ranges::copy(column->needs, std::back_inserter(change.needs));
        }
    }
    statement.add(")");
}

void complete_table(SchemaChange& change, const Comparison& comparison, const Object& table) {
    const WantedSchema& wanted = comparison.wanted;
    const std::vector<const Object*> parents = wanted.parents_of(table);
    std::vector<std::string> parent_names;
    for (const Object* parent : parents) {
        parent_names.push_back(wanted.name_of(*parent));
        change.needs.push_back(parent->id);
        std::ranges::transform(wanted.parts_of(*parent, Kind::column), std::back_inserter(change.needs),
                               &Object::id);
    }
    DdlStatement& statement = change.ways.front().front();
    if (table.has("bound") && !parents.empty()) {
        statement.add(" PARTITION OF " + parent_names.front()).add(" ", Claim::bound, table["bound"]);
        change.runs_code_of =
            comparison.is_new(*parents.front()) ? std::nullopt : std::optional{parents.front()->full_name()};
        change.whole = parents.front()->full_name();
        change.object = "partition " + wanted.name_of(table);
    } else {
        add_columns(change, comparison, table);
        statement.add(parents.empty() ? "" : " INHERITS (" + joined(parent_names) + ')');
        change.is_essential = true;
    }
    if (table.has("partition_key")) {
        statement.add(" PARTITION BY ", Claim::partition_key, table["partition_key"])
            .or_leave_out("partitions of " + wanted.name_of(table));
    }
}

DdlStatement enum_statement(const WantedSchema& wanted, const Object& type) {
    std::vector<std::string> labels;
    for (const Object* label : wanted.parts_of(type, Kind::label)) {
        labels.push_back(pg::quoted_literal(label->name));
    }
    return fmt::format("CREATE TYPE {} AS ENUM ({})", wanted.name_of(type), joined(labels));
}

DdlStatement range_statement(const WantedSchema& wanted, const Object& range) {
    const std::string name = wanted.name_of(range);
    DdlStatement statement{fmt::format("CREATE TYPE {} AS RANGE (", name)};
    statement.add("subtype = ", Claim::type, range["type"]);
    for (const auto& [property, option, claim] :
         {std::tuple{"collation", "collation", Claim::collation},
          {"operator_class", "subtype_opclass", Claim::operator_class},
          {"difference", "subtype_diff", Claim::range_difference}}) {
        if (range.has(property)) {
            statement.add(fmt::format(", {} = ", option), claim, range[property], "", range["type"])
                .or_leave_out(fmt::format("{} of {}", option, name));
        }
    }
    // The multirange goes beside its range, wherever the peer would have it.
    const std::string multirange = policy::parse_dotted_name(range["multirange"]).back().folded();
    return statement.add(fmt::format(", multirange_type_name = {})", pg::quoted({range.schema, multirange})));
}

DdlStatement extension_statement(const Object& extension) {
    return fmt::format("CREATE EXTENSION {} SCHEMA {}", pg::quoted(extension.name),
                       pg::quoted(extension["schema"]));
}

DdlStatement index_statement(const WantedSchema& wanted, const Object& object) {
    const std::string whole = wanted.name_of(wanted.whole_of(object));
    // Names of indexes are unique in a schema. Where this one is taken, PostgreSQL picks another.
    const auto name_after = [&](const std::string& keyword) {
        return Piece{keyword + pg::quoted(object.name), has_index(object) ? Claim::free_name : Claim::none,
                     pg::quoted(object.full_name()), "", ""};
    };
    if (object.kind == Kind::index) {
        return DdlStatement{object.has("unique") ? "CREATE UNIQUE INDEX" : "CREATE INDEX"}
            .add(name_after(" "))
            .add(" ON " + whole + ' ', Claim::index, object["sql"]);
    }
    return DdlStatement{fmt::format("ALTER {} ADD", wanted.address_of(wanted.whole_of(object)))}
        .add(name_after(" CONSTRAINT "))
        .add(" ", Claim::constraint, object["sql"] + (object.has("not_valid") ? " NOT VALID" : ""), "",
             wanted.whole_of(object)["type"]);
}

/// Returns no statement for code whose text the sender has not given.
DdlStatement statement_for(const Comparison& comparison, const Object& object) {
    const WantedSchema& wanted = comparison.wanted;
    const std::string name = wanted.name_of(object);
    const char* unlogged = object.has("unlogged") ? "UNLOGGED " : "";
    DdlStatement statement;
    switch (object.kind) {
    case Kind::schema:
        return statement.add({"CREATE SCHEMA " + name,
                              object.has("is_target") ? Claim::none : Claim::harmless_schema, object.name});
    case Kind::extension: return extension_statement(object);
    case Kind::collation: return fmt::format("CREATE COLLATION {} {}", name, options_sql(object["options"]));
    case Kind::enumeration: return enum_statement(wanted, object);
    case Kind::domain:
        add_type(statement.add(fmt::format("CREATE DOMAIN {} AS", name)), object, name);
        return statement.add(object.has("not_null") ? " NOT NULL" : "");
    case Kind::composite: return fmt::format("CREATE TYPE {} AS", name);
    case Kind::range: return range_statement(wanted, object);
    case Kind::sequence:
        return fmt::format("CREATE {}SEQUENCE {} AS {} {}", unlogged, name,
                           one_of(object["type"], {"smallint", "integer", "bigint"}),
                           sequence_options(object));
    case Kind::table: return fmt::format("CREATE {}TABLE {}", unlogged, name);
    case Kind::constraint:
    case Kind::index: return index_statement(wanted, object);
    case Kind::statistics:
        return statement.add("CREATE STATISTICS " + name + ' ', Claim::statistics, object["sql"],
                             " FROM " + wanted.name_of(wanted.whole_of(object)));
    default: return object.has("sql") ? definition_of_code(comparison, object) : statement;
    }
}

/// A partition's indexes are made before its parent's, which then adopts them under the names that they have.
void schedule(SchemaChange& change, const Comparison& comparison, const Object& object) {
    const Object& whole = comparison.wanted.whole_of(object);
    change.rank = static_cast<int>(object.kind);
    if (object.kind == Kind::schema) {
        change.stage = Stage::create_schema;
    } else if (object.kind >= Kind::trigger || object.has("not_valid")) {
        change.stage = Stage::after_rows;
    } else if (whole.kind == Kind::domain) {
        // A domain can get no check once a composite type in a table has it.
        change.rank = static_cast<int>(Kind::domain);
        change.is_retried = !comparison.is_new(whole);
    } else if (object.kind >= Kind::constraint) {
        change.stage = is_foreign_key(object) ? Stage::refer : Stage::constrain;
        change.rank = -2 * comparison.wanted.depth_of(whole);
        change.is_retried = !comparison.is_new(whole);
    } else if (const Object* owner = comparison.wanted.find(object["owner"]);
               owner != nullptr && !comparison.is_new(comparison.wanted.whole_of(*owner))) {
        change.runs_code_of = comparison.wanted.whole_of(*owner).full_name();
    }
    // A check on old columns could refuse what this database's own writers do.
    const auto is_new_column = [&](const std::string& id) {
        const Object* column = comparison.wanted.find(id);
        return column != nullptr && column->kind == Kind::column && comparison.is_new(*column);
    };
    if (is_check(object) && !comparison.is_new(whole) && !comparison.premises.copies_code &&
        std::ranges::none_of(object.needs, is_new_column)) {
        change.level = AlterSchema::safe;
    }
    if (const auto remade = comparison.remade.find(object.id);
        remade != comparison.remade.end() && change.level) {
        change.level = remade->second;
    }
}

void create_label(Comparison& comparison, const Object& label) {
    const Object& type = comparison.wanted.whole_of(label);
    const Object& local = *comparison.pairing.here_of(type.id);
    // The label is added before any rename, which may have yet to free its name.
    const auto name_now = [&](const Object* wanted) {
        const Object* partner = comparison.pairing.here_of(wanted->id);
        const bool is_taken = comparison.here.part_named(local, Kind::label, wanted->name) != nullptr;
        return pg::quoted_literal(partner != nullptr ? partner->name
                                  : is_taken         ? "peersync_spare_" + wanted->id
                                                     : wanted->name);
    };
    const std::vector<const Object*> labels = comparison.wanted.parts_of(type, Kind::label);
    const auto position = std::ranges::find(labels, &label);
    const auto first_here = std::ranges::find_if(
        labels, [&](auto* one) { return comparison.pairing.here_of(one->id) != nullptr; });
    const std::string place = position != labels.begin()   ? " AFTER " + name_now(*(position - 1))
                              : first_here != labels.end() ? " BEFORE " + name_now(*first_here)
                                                           : "";
    SchemaChange& change =
        comparison.mend(label, Stage::add_label, is_missing,
                        fmt::format("ALTER TYPE {} ADD VALUE IF NOT EXISTS {}{}",
                                    comparison.here.name_of(local), name_now(&label), place));
    change.level = AlterSchema::safe;
    change.refuses_rows = true;
    change.needs.clear();
    if (const std::string name = pg::quoted_literal(label.name); name_now(&label) != name) {
        comparison
            .mend(label, Stage::define, is_missing,
                  fmt::format("ALTER TYPE {} RENAME VALUE {} TO {}", comparison.wanted.name_of(type),
                              name_now(&label), name))
            .level = AlterSchema::safe;
    }
}

/// Old rows get the default, and NOT NULL waits until they have been replaced.
void create_column(Comparison& comparison, const Object& column, Object& made) {
    const Object& whole = comparison.wanted.whole_of(column);
    DdlStatement statement{fmt::format("ALTER {} ADD {} ", comparison.wanted.address_of(whole),
                                       whole.kind == Kind::table ? "COLUMN" : "ATTRIBUTE")};
    add_column(statement, comparison, column);
    if (column.has("sql") && !column.has("generated")) {
        statement.add(" DEFAULT ", Claim::default_value, column["sql"], "", column["type"])
            .or_leave_out("default of " + comparison.wanted.name_of(column));
        made.properties["sql"] = column["sql"];
    }
    SchemaChange& change = comparison.mend(column, Stage::define, is_missing, std::move(statement));
    schedule(change, comparison, column);
    change.creates = change.refuses_rows = true;
    if (whole.kind == Kind::table) {
        change.is_essential = true;
        change.runs_code_of = whole.full_name();
    } else {
        change.level = AlterSchema::safe;
    }
    if (!column.has("identity")) {
        made.properties.erase("not_null");
    }
}

/// Returns the object without the properties that only ALTER gives it.
Object in_simplest_form(const WantedSchema& wanted, Object object) {
    for (const char* property :
         {"comment", "storage", "compression", "statistics", "replica_identity", "clustered", "row_security",
          "forced_row_security", "tablespace", "of_type", "firing", "targets"}) {
        object.properties.erase(property);
    }
    if (object.kind == Kind::table || object.kind == Kind::column || object.kind == Kind::constraint) {
        object.properties.erase("options");
        object.properties.erase("method");
    }
    if ((object.kind == Kind::column && !object.has("generated")) || object.kind == Kind::domain) {
        object.properties.erase("sql");
    }
    if (object.kind == Kind::sequence && !object.has("identity")) {
        object.properties.erase("owner");
    }
    if (object.has("enabled")) {
        object.properties["enabled"] = "O";
    }
    if (object.kind == Kind::column && object["inherited"] == "only" && !inherits_not_null(wanted, object)) {
        object.properties.erase("not_null");
    }
    return object;
}

bool comes_with_another(const Comparison& comparison, const Object& object) {
    const Object& whole = comparison.wanted.whole_of(object);
    const Object* local = comparison.pairing.here_of(whole.id);
    switch (object.kind) {
    case Kind::label: return local == nullptr;
    case Kind::column:
        return local == nullptr || whole.kind == Kind::view ||
               (object.has("inherited") && comparison.keeps_parents(*local));
    case Kind::sequence: return object.has("identity");
    default:
        if (object["inherited"] == "only") {
            return local == nullptr || comparison.keeps_parents(*local);
        }
        // ATTACH PARTITION gives a table its parent's foreign keys, under their own names.
        return (local == nullptr || (is_foreign_key(object) && !comparison.keeps_parents(*local))) &&
               comparison.pairing.here_of(object["part_of"]) != nullptr;
    }
}

} // namespace

Object create(Comparison& comparison, const Object& wanted) {
    Object made = in_simplest_form(comparison.wanted, wanted);
    if (comes_with_another(comparison, wanted)) {
        return made;
    }
    if (wanted.kind == Kind::label) {
        create_label(comparison, wanted);
    } else if (wanted.kind == Kind::column) {
        create_column(comparison, wanted, made);
    } else {
        SchemaChange& change =
            comparison.mend(wanted, Stage::define, is_missing, statement_for(comparison, wanted));
        change.creates = true;
        change.refuses_rows = wanted.kind == Kind::table;
        schedule(change, comparison, wanted);
        if (wanted.kind == Kind::table) {
            complete_table(change, comparison, wanted);
        } else if (wanted.kind == Kind::composite) {
            add_columns(change, comparison, wanted);
        }
    }
    return made;
}

void add_identity_options(DdlStatement& statement, const Comparison& comparison, const Object& column) {
    const Object* sequence = comparison.wanted.identity_sequence_of(column);
    if (sequence != nullptr && sequence->schema == column.schema) {
        statement.add(" (")
            .add("SEQUENCE NAME ", Claim::free_name, comparison.wanted.name_of(*sequence), " ")
            .or_leave_out("")
            .add(sequence_options(*sequence) + ')');
    }
}

std::string sequence_options(const Object& sequence) {
    return fmt::format("INCREMENT {} MINVALUE {} MAXVALUE {} START {} CACHE {} {}",
                       integer_in(sequence["increment"]), integer_in(sequence["minvalue"]),
                       integer_in(sequence["maxvalue"]), integer_in(sequence["start"]),
                       integer_in(sequence["cache"]), sequence.has("cycle") ? "CYCLE" : "NO CYCLE");
}

DdlStatement definition_of_code(const Comparison& comparison, const Object& wanted) {
    if (wanted.kind != Kind::view) {
        return DdlStatement{}.add("", Claim::code, wanted["sql"]);
    }
    const bool is_materialized = wanted["keyword"] != "VIEW";
    return DdlStatement{}.add(
        fmt::format("CREATE {} {}{}{} AS", is_materialized ? "MATERIALIZED VIEW" : "OR REPLACE VIEW",
                    comparison.wanted.name_of(wanted),
                    wanted.has("method") ? " USING " + pg::quoted(wanted["method"]) : "",
                    wanted.has("options") ? " WITH " + options_sql(wanted["options"]) : ""),
        Claim::code, wanted["sql"], is_materialized ? " WITH NO DATA" : "");
}

} // namespace peersync::receive
