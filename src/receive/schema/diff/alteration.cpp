#include "receive/schema/diff/alteration.hpp"

#include "pg/catalog/names.hpp"
#include "receive/schema/diff/creation.hpp"

#include <algorithm>
#include <functional>

namespace peersync::receive {
namespace {

const char* firing_sql(const std::string& mode) {
    return mode == "D"   ? "DISABLE"
           : mode == "A" ? "ENABLE ALWAYS"
           : mode == "R" ? "ENABLE REPLICA"
                         : "ENABLE";
}

class Alteration {
public:
    Alteration(Comparison& comparison, const Object& wanted, Object local)
        : comparison_{comparison}, schema_{comparison.wanted}, wanted_{wanted},
          whole_{schema_.whole_of(wanted)}, local_{std::move(local)}, exists_{comparison.pairing.here_of(
                                                                                  wanted.id) != nullptr} {}

    void run() {
        switch (wanted_.kind) {
        case Kind::column: alter_column(); break;
        case Kind::table: alter_table(); break;
        case Kind::domain: alter_domain(); break;
        case Kind::sequence: alter_sequence(); break;
        case Kind::constraint:
        case Kind::index: alter_index_or_constraint(); break;
        case Kind::function:
        case Kind::view: replace_code(); break;
        case Kind::trigger:
        case Kind::rule: set_firing(); break;
        case Kind::statistics: set_statistics_target("ALTER " + schema_.address_of(wanted_)); break;
        case Kind::collation: note_unalterable({"options"}); break;
        case Kind::range: note_unalterable({"type", "collation"}); break;
        default: break;
        }
        set_comment();
    }

private:
    /// An older sender describes only some properties, so there a missing one says nothing.
    [[nodiscard]] bool differs(const char* property) const {
        return (wanted_.has(property) || !schema_.is_partial()) &&
               (wanted_.has(property) != local_.has(property) || wanted_[property] != local_[property]);
    }

    [[nodiscard]] std::string or_default(const char* property, const char* otherwise) const {
        return wanted_.has(property) ? wanted_[property] : otherwise;
    }

    SchemaChange& set(const char* property, std::string_view what, DdlStatement statement,
                      Stage stage = Stage::adjust) {
        const auto shown = [&](const Object& object) {
            return object.has(property) && object[property].empty() ? "set" : object[property];
        };
        SchemaChange& change = comparison_.mend(wanted_, stage, there_and_here(shown(wanted_), shown(local_)),
                                                std::move(statement));
        change.object = fmt::format(
            "{} of {}", what, wanted_.kind >= Kind::constraint ? change.object : schema_.name_of(wanted_));
        return change;
    }

    /// Most settings of a partition's columns are its own.
    [[nodiscard]] std::string altering(bool reaches_children = false) const {
        const bool is_only = whole_.kind == Kind::table && !reaches_children && !schema_.is_partial();
        const std::string whole =
            is_only ? "TABLE ONLY " + schema_.name_of(whole_) : schema_.address_of(whole_);
        if (wanted_.kind != Kind::column) {
            return "ALTER " + whole;
        }
        return fmt::format("ALTER {} ALTER {} {}", whole,
                           whole_.kind == Kind::composite ? "ATTRIBUTE" : "COLUMN", pg::quoted(wanted_.name));
    }

    void note_unalterable(std::initializer_list<const char*> properties) {
        for (const char* property : properties) {
            if (differs(property)) {
                std::string what = property;
                std::ranges::replace(what, '_', ' ');
                set(property, what, {}).refuses_rows = true;
            }
        }
    }

    void set_comment() {
        if (differs("comment") && !wanted_.has("is_implied")) {
            SchemaChange& change =
                set("comment", "comment",
                    fmt::format("COMMENT ON {} IS {}", schema_.address_of(wanted_),
                                wanted_.has("comment") ? pg::quoted_literal(wanted_["comment"]) : "NULL"),
                    wanted_.kind >= Kind::trigger || wanted_.has("not_valid") ? Stage::after_rows
                                                                              : Stage::annotate);
            change.rank = static_cast<int>(Kind::policy) + 1;
            change.is_quiet = !wanted_.has("comment");
            change.level = change.is_quiet ? AlterSchema::all : change.level;
        }
    }

    void set_options(const std::string& altered, Stage stage = Stage::adjust) {
        if (differs("options")) {
            SchemaChange& change = set("options", "storage options",
                                       altered + " RESET " + options_sql(local_["options"], false), stage);
            std::vector<DdlStatement>& statements = change.ways.front();
            statements.resize(local_.has("options") ? 1 : 0);
            if (wanted_.has("options")) {
                statements.emplace_back(altered + " SET " + options_sql(wanted_["options"]));
            }
        }
    }

    void set_default() {
        if (wanted_.has("generated") || wanted_.has("sql_withheld") ||
            comparison_.pairing.have_same_sql(wanted_, local_) || (schema_.is_partial() && exists_)) {
            return;
        }
        DdlStatement statement{altering()};
        wanted_.has("sql")
            ? statement.add(" SET DEFAULT ", Claim::default_value, wanted_["sql"], "", wanted_["type"])
            : statement.add(" DROP DEFAULT");
        SchemaChange& change = set("sql", "default", std::move(statement));
        change.sets_sql = true;
        // An earlier pull may have left it out for calling the sender's code.
        if (comparison_.premises.copies_code && !local_.has("sql")) {
            change.level = AlterSchema::none;
        }
    }

    void set_not_null() {
        if (wanted_.has("not_null") != local_.has("not_null") && whole_.kind != Kind::view) {
            SchemaChange& change =
                set("not_null", "NOT NULL",
                    altering(true) + (wanted_.has("not_null") ? " SET NOT NULL" : " DROP NOT NULL"));
            change.is_retried = wanted_.has("not_null");
            change.refuses_rows = !wanted_.has("not_null");
            change.rank = schema_.depth_of(whole_);
        }
    }

    [[nodiscard]] bool follows_parent() const {
        const Object* table = comparison_.pairing.here_of(whole_.id);
        return local_.has("inherited") && (table == nullptr || comparison_.keeps_parents(*table));
    }

    void set_type() {
        const bool widens = is_widening(local_["type"], wanted_["type"]);
        const auto retype = [&](const std::string& source) {
            DdlStatement statement{altering(true)};
            statement.add(" TYPE ", Claim::type, wanted_["type"]);
            if (wanted_.has("collation")) {
                statement.add(" COLLATE ", Claim::collation, wanted_["collation"]);
            }
            return source.empty() ? statement
                                  : statement.add(" USING " + source + "::", Claim::type,
                                                  without_modifier(wanted_["type"]));
        };
        const bool is_of_type = differs("type");
        SchemaChange& change = set(is_of_type ? "type" : "collation", is_of_type ? "type" : "collation",
                                   retype(""), Stage::define);
        change.rank = static_cast<int>(Kind::column);
        change.level = widens ? AlterSchema::safe : AlterSchema::all;
        change.refuses_rows = !is_widening(wanted_["type"], local_["type"]) || !is_of_type;
        if (whole_.kind != Kind::table) {
            return;
        }
        if (!widens && !comparison_.may_convert(whole_, local_)) {
            change.level.reset();
        }
        change.runs_code_of = whole_.full_name();
        if (!widens && !local_.has("generated")) {
            convert_values(change, retype);
        }
    }

    /// The sender may have used any expression. If no cast will do, a mirror is about to replace the values
    /// anyway.
    void convert_values(SchemaChange& change, const std::function<DdlStatement(const std::string&)>& retype) {
        const std::string column = pg::quoted(wanted_.name);
        change.ways = {{retype(column)}, {retype(column + "::text")}};
        // Users' types seldom have casts between them, and the first way is the one that is shown.
        if (wanted_["type"].find('.') != std::string::npos || local_["type"].find('.') != std::string::npos) {
            std::swap(change.ways[0], change.ways[1]);
        }
        if (comparison_.premises.mirrored.contains(schema_.chosen.at(whole_.id))) {
            change.ways.push_back({altering(true) + " DROP NOT NULL", retype("NULL")});
        }
        change.is_retried = true;
        if (local_.has("sql") && change.level && comparison_.allows(AlterSchema::all, false)) {
            std::ranges::for_each(
                change.ways, [&](auto& way) { way.insert(way.begin(), altering(true) + " DROP DEFAULT"); });
            local_.properties.erase("sql");
        }
    }

    void alter_column() {
        if (whole_.kind == Kind::view) {
            set_statistics_target(altering());
            return set_default();
        }
        if ((differs("type") || differs("collation")) && !follows_parent() && !wanted_.has("type_withheld")) {
            set_type();
        }
        if (whole_.kind == Kind::composite) {
            return;
        }
        if (local_.has("generated") && differs("generated") && !wanted_.has("generated") &&
            !wanted_.has("sql_withheld")) {
            if (!follows_parent()) {
                set("generated", "generation", altering(true) + " DROP EXPRESSION");
            }
            local_.properties.erase("sql");
        }
        if (local_.has("identity") && differs("identity") && !wanted_.has("identity")) {
            set("identity", "identity", altering(true) + " DROP IDENTITY");
        }
        set_default();
        set_not_null();
        set_identity();
        if (differs("storage")) {
            // Only PostgreSQL 16 has SET STORAGE DEFAULT, and nearly every type that can be set has this one.
            set("storage", "storage",
                altering() + " SET STORAGE " +
                    one_of(or_default("storage", "EXTENDED"), {"PLAIN", "EXTERNAL", "EXTENDED", "MAIN"}));
        }
        if (differs("compression")) {
            set("compression", "compression",
                altering() + " SET COMPRESSION " +
                    one_of(or_default("compression", "default"), {"pglz", "lz4", "default"}));
        }
        set_statistics_target(altering());
        set_options(altering());
    }

    void set_statistics_target(const std::string& altered) {
        if (differs("statistics")) {
            set("statistics", "statistics target",
                altered + " SET STATISTICS " + integer_in(or_default("statistics", "-1")), Stage::annotate);
        }
    }

    /// Mends a property of lines like `name=value`, with one statement for each of the sender's.
    template <class SqlFor>
    SchemaChange* set_each(const char* property, std::string_view what, Stage stage, SqlFor sql_for) {
        if (!differs(property) || !wanted_.has(property)) {
            return nullptr;
        }
        SchemaChange& change = set(property, what, std::string{"ALTER"}, stage);
        change.ways.front().clear();
        for (const std::string& line : split(wanted_[property], '\n')) {
            const std::size_t equals = line.rfind('=');
            change.ways.front().emplace_back(sql_for(line.substr(0, equals), line.substr(equals + 1)));
        }
        return &change;
    }

    void set_identity() {
        if (!wanted_.has("identity") || !differs("identity")) {
            return;
        }
        const std::string when = one_of(wanted_["identity"], {"ALWAYS", "BY DEFAULT"});
        DdlStatement statement{altering(true) + (local_.has("identity")
                                                     ? " SET GENERATED " + when
                                                     : " ADD GENERATED " + when + " AS IDENTITY")};
        if (!local_.has("identity")) {
            add_identity_options(statement, comparison_, wanted_);
        }
        // The sequence of a serial column, which may have the wanted name, is dropped first.
        SchemaChange& change = set("identity", "identity", std::move(statement), Stage::drop_last);
        change.rank = 1;
        change.is_retried = true;
    }

    void alter_domain() {
        note_unalterable({"type", "collation"});
        set_default();
        set_not_null();
    }

    void alter_table() {
        const std::string table = "ALTER TABLE " + schema_.name_of(wanted_);
        note_unalterable({"partition_key"});
        attach();
        if (differs("unlogged")) {
            SchemaChange& change = set("unlogged", "UNLOGGED",
                                       table + (wanted_.has("unlogged") ? " SET UNLOGGED" : " SET LOGGED"));
            // A crash empties an unlogged table.
            change.level = wanted_.has("unlogged") ? AlterSchema::all : change.level;
        }
        if (differs("method")) {
            set("method", "access method",
                table + " SET ACCESS METHOD " + pg::quoted(or_default("method", "heap")));
        }
        if (differs("tablespace") && wanted_.has("tablespace")) {
            set("tablespace", "tablespace", table + " SET TABLESPACE " + pg::quoted(wanted_["tablespace"]))
                .level.reset();
        }
        if (differs("of_type")) {
            set("of_type", "type",
                wanted_.has("of_type") ? DdlStatement{table}.add(" OF ", Claim::type, wanted_["of_type"])
                                       : table + " NOT OF");
        }
        if (differs("replica_identity") && wanted_["replica_identity"] != "USING INDEX") {
            set("replica_identity", "replica identity",
                table + " REPLICA IDENTITY " +
                    one_of(or_default("replica_identity", "DEFAULT"), {"FULL", "NOTHING", "DEFAULT"}));
        }
        set_options(table);
        const auto firing = [&](const std::string& name, const std::string& mode) {
            return fmt::format("{} {} TRIGGER {}", table, firing_sql(mode), pg::quoted(name));
        };
        if (SchemaChange* change =
                set_each("firing", "firing of inherited triggers", Stage::after_rows, firing)) {
            change->rank = static_cast<int>(Kind::policy) + 2 + schema_.depth_of(wanted_);
            change->level = AlterSchema::none;
            change->needs_copy_code = true;
        }
        set_row_security("row_security", "row security",
                         table + (wanted_.has("row_security") ? " ENABLE" : " DISABLE"));
        set_row_security("forced_row_security", "forced row security",
                         table + (wanted_.has("forced_row_security") ? " FORCE" : " NO FORCE"));
    }

    void set_row_security(const char* property, std::string_view what, const std::string& start) {
        if (differs(property)) {
            SchemaChange& change = set(property, what, start + " ROW LEVEL SECURITY", Stage::after_rows);
            change.needs_copy_code = true;
            change.is_quiet = !wanted_.has(property);
            change.level = change.is_quiet ? AlterSchema::all : AlterSchema::none;
        }
    }

    void attach() {
        if (!exists_ || schema_.is_partial() ||
            comparison_.keeps_parents(*comparison_.pairing.here_of(wanted_.id))) {
            return;
        }
        const std::string name = schema_.name_of(wanted_);
        for (const Object* parent : schema_.parents_of(wanted_)) {
            const bool is_partition = wanted_.has("bound");
            SchemaChange& change = comparison_.mend(
                wanted_, Stage::constrain,
                fmt::format("is a {} of {} on the sender, but not so here",
                            is_partition ? "partition" : "child", schema_.name_of(*parent)),
                is_partition ? DdlStatement{fmt::format("ALTER TABLE {} ATTACH PARTITION {}",
                                                        schema_.name_of(*parent), name)}
                                   .add(" ", Claim::bound, wanted_["bound"])
                             : fmt::format("ALTER TABLE {} INHERIT {}", name, schema_.name_of(*parent)));
            change.rank = 1 - 2 * schema_.depth_of(wanted_);
            change.is_retried = change.refuses_rows = true;
            change.runs_code_of = change.whole = parent->full_name();
        }
    }

    void alter_sequence() {
        if (exists_ && (schema_.is_partial() || !comparison_.pairing.is_own_sequence(local_))) {
            return;
        }
        const std::string sequence =
            "ALTER SEQUENCE " + pg::quoted(exists_ && !wanted_.has("owner")
                                               ? local_.full_name()
                                               : policy::TableName{wanted_.schema, local_.name});
        const auto options_of = [](const Object& object) {
            return fmt::format("AS {} {}", one_of(object["type"], {"smallint", "integer", "bigint"}),
                               sequence_options(object));
        };
        if (options_of(wanted_) != options_of(local_)) {
            comparison_.mend(wanted_, Stage::adjust, there_and_here(options_of(wanted_), options_of(local_)),
                             sequence + ' ' + options_of(wanted_));
        }
        if (differs("unlogged") && !wanted_.has("owner")) {
            set("unlogged", "UNLOGGED",
                sequence + (wanted_.has("unlogged") ? " SET UNLOGGED" : " SET LOGGED"));
        }
        const Object* owner = schema_.find(wanted_["owner"]);
        const Object* owner_here = owner == nullptr ? nullptr : comparison_.pairing.here_of(owner->id);
        const bool has_other_owner = owner == nullptr
                                         ? local_.has("owner")
                                         : owner_here == nullptr || owner_here->id != local_["owner"];
        if (has_other_owner && !wanted_.has("identity") &&
            (owner == nullptr || owner->kind == Kind::column)) {
            const std::string column = owner == nullptr ? "NONE" : schema_.name_of(*owner);
            SchemaChange& change = comparison_.mend(
                wanted_, Stage::adjust, fmt::format("is owned by {} on the sender, but not here", column),
                sequence + " OWNED BY " + column);
            change.is_quiet = owner == nullptr;
        }
    }

    void alter_index_or_constraint() {
        const std::string name = pg::quoted(local_.name);
        if (local_.has("not_valid") && differs("not_valid")) {
            comparison_
                .mend(wanted_, Stage::after_rows, "is valid on the sender, but NOT VALID here",
                      fmt::format("ALTER {} VALIDATE CONSTRAINT {}", schema_.address_of(whole_), name))
                .runs_code_of = whole_.full_name();
        }
        set_options("ALTER INDEX " + pg::quoted({whole_.schema, local_.name}), Stage::annotate);
        if (differs("replica_identity") && wanted_.has("replica_identity")) {
            set("replica_identity", "replica identity",
                altering(true) + " REPLICA IDENTITY USING INDEX " + name, Stage::annotate);
        }
        if (differs("clustered")) {
            set("clustered", "clustering",
                altering(true) + (wanted_.has("clustered") ? " CLUSTER ON " + name : " SET WITHOUT CLUSTER"),
                Stage::annotate)
                .rank = wanted_.has("clustered") ? 1 : 0;
        }
        set_each("targets", "statistics targets", Stage::annotate,
                 [&](const std::string& column, const std::string& target) {
                     return fmt::format("ALTER INDEX {} ALTER COLUMN {} SET STATISTICS {}",
                                        pg::quoted({whole_.schema, local_.name}), integer_in(column),
                                        integer_in(target));
                 });
    }

    void replace_code() {
        if (exists_ && wanted_.has("sql") && !comparison_.pairing.have_same_sql(wanted_, local_)) {
            SchemaChange& change = comparison_.mend(wanted_, Stage::define, "differs from the sender's",
                                                    definition_of_code(comparison_, wanted_));
            change.rank = static_cast<int>(wanted_.kind);
            change.sets_sql = true;
        } else if (wanted_.kind == Kind::view) {
            set_options(altering());
        }
    }

    void set_firing() {
        if (differs("enabled")) {
            set("enabled", "firing",
                fmt::format("ALTER TABLE {} {} {} {}", schema_.name_of(whole_),
                            firing_sql(wanted_["enabled"]), wanted_.kind == Kind::rule ? "RULE" : "TRIGGER",
                            pg::quoted(wanted_.name)),
                Stage::after_rows)
                .rank = static_cast<int>(Kind::policy) + 1;
        }
    }

    Comparison& comparison_;
    const WantedSchema& schema_;
    const Object& wanted_;
    const Object& whole_;
    Object local_;
    bool exists_;
};

} // namespace

void alter(Comparison& comparison, const Object& wanted, const Object& local) {
    Alteration{comparison, wanted, local}.run();
}

} // namespace peersync::receive
