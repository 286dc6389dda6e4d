#include "receive/schema/diff/removal.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"

#include <algorithm>

extern "C" {
#include <commands/defrem.h>
}

namespace peersync::receive {
namespace {

std::string altering(const Schema& schema, const Object& part) {
    return "ALTER " + schema.address_of(schema.whole_of(part));
}

bool is_attribute(const Schema& schema, const Object& column) {
    return schema.whole_of(column).kind == Kind::composite;
}

std::string drop_sql(const Schema& schema, const Object& object) {
    if (object.kind == Kind::column) {
        return fmt::format("{} DROP {} {}", altering(schema, object),
                           is_attribute(schema, object) ? "ATTRIBUTE" : "COLUMN", pg::quoted(object.name));
    }
    return object.kind == Kind::constraint
               ? altering(schema, object) + " DROP CONSTRAINT " + pg::quoted(object.name)
               : "DROP " + schema.address_of(object);
}

/// `object` may have another name than it has in `schema`.
std::string rename_sql(const Schema& schema, const Object& object, const std::string& name) {
    if (object.kind == Kind::label) {
        return fmt::format("{} RENAME VALUE {} TO {}", altering(schema, object),
                           pg::quoted_literal(object.name), pg::quoted_literal(name));
    }
    if (object.kind != Kind::column && object.kind != Kind::constraint) {
        return fmt::format("ALTER {} RENAME TO {}", schema.address_of(object), pg::quoted(name));
    }
    const char* keyword = object.kind == Kind::constraint ? "CONSTRAINT"
                          : is_attribute(schema, object)  ? "ATTRIBUTE"
                                                          : "COLUMN";
    return fmt::format("{} RENAME {} {} TO {}", altering(schema, object), keyword, pg::quoted(object.name),
                       pg::quoted(name));
}

/// Columns may still have these types and defaults until later steps have changed them.
bool is_dropped_last(const Object& object) {
    return object.kind < Kind::table;
}

class Clearing {
public:
    explicit Clearing(Comparison& comparison)
        : comparison_{comparison}, here_{comparison.here}, pairing_{comparison.pairing} {
        for (const Object& local : here_.objects()) {
            std::vector<std::string> needs = local.requirements();
            needs.insert(needs.end(), {local.parent, local["part_of"], local["owner"]});
            std::ranges::copy(split(local["parents"], ' '), std::back_inserter(needs));
            for (const std::string& id : needs) {
                if (!id.empty()) {
                    dependents_.emplace(id, &local);
                }
            }
        }
    }

    void run() {
        std::ranges::for_each(here_.objects(), [&](const Object& local) { detach(local); });
        for (const Object& local : here_.objects()) {
            if (pairing_.wanted_of(local.id) == nullptr && !is_dropped_last(local)) {
                consider_dropping(local, here_, Stage::drop_first);
            }
        }
        plan_names();
        for (const Object& local : here_.objects()) {
            if (const Object* wanted = pairing_.wanted_of(local.id);
                wanted != nullptr && !wanted->has("withheld")) {
                consider_remaking(*wanted, local);
            }
        }
        rename();
        for (const Object& local : comparison_.renamed.objects()) {
            if (pairing_.wanted_of(local.id) == nullptr && is_dropped_last(local)) {
                consider_dropping(*here_.find(local.id), comparison_.renamed, Stage::drop_last);
            }
        }
    }

private:
    void detach(const Object& table) {
        const Object* wanted = table.kind == Kind::table ? pairing_.wanted_of(table.id) : nullptr;
        if (wanted == nullptr || comparison_.wanted.is_partial() || comparison_.keeps_parents(table)) {
            return;
        }
        for (const Object* parent : here_.parents_of(table)) {
            const bool is_partition = table.has("bound");
            SchemaChange& change = comparison_.alter_local(
                here_, table, Stage::detach,
                fmt::format("is a {} of {} here, but not so on the sender",
                            is_partition ? "partition" : "child", here_.name_of(*parent)),
                is_partition ? fmt::format("ALTER TABLE {} DETACH PARTITION {}", here_.name_of(*parent),
                                           here_.name_of(table))
                             : fmt::format("ALTER TABLE {} NO INHERIT {}", here_.name_of(table),
                                           here_.name_of(*parent)));
            change.refuses_rows = true;
            // Otherwise the pull would have two sources for its rows.
            if (is_partition && !wanted->has("bound") && pairing_.is_copy(table)) {
                change.level = AlterSchema::none;
            }
        }
    }

    /// Whether PostgreSQL drops or renames the object together with another.
    [[nodiscard]] bool follows_another(const Object& local) const {
        const Object& whole = here_.whole_of(local);
        const bool is_inherited = local.has("part_of") || local.has("inherited");
        return (is_inherited && comparison_.keeps_parents(whole)) ||
               (local.kind == Kind::column && whole.kind == Kind::view);
    }

    void consider_dropping(const Object& local, const Schema& schema, Stage stage) {
        const bool is_dropped_there = pairing_.is_dropped_there(local);
        const bool is_part_of_pull = !local.parent.empty() && pairing_.wanted_of(local.parent) != nullptr;
        const bool goes_by_itself = follows_another(local) || local.kind == Kind::label ||
                                    (local.kind == Kind::sequence && local.has("identity"));
        if (is_gone(local) || goes_by_itself ||
            (local.parent.empty() ? !is_dropped_there : !is_part_of_pull)) {
            return;
        }
        const bool restricts_rows = local.kind == Kind::constraint || local.has("unique");
        const AlterSchema level = restricts_rows ? AlterSchema::safe : AlterSchema::all;
        const bool is_droppable = is_dropped_there && pairing_.is_copy(local);
        const bool is_dropped = is_droppable && comparison_.allows(level, is_code(local.kind));
        if (local.kind == Kind::column && local.has("not_null") && !local.has("sql") &&
            !local.has("identity") && is_dropped_there && !is_dropped) {
            SchemaChange& change = comparison_.alter_local(
                here_, local, Stage::drop_first, "is NOT NULL here, but the sender has dropped it",
                fmt::format("{} ALTER COLUMN {} DROP NOT NULL", altering(here_, local),
                            pg::quoted(local.name)));
            change.refuses_rows = true;
            // A primary key has to be dropped first.
            change.rank = 1;
        }
        if (is_dropped) {
            drop_dependents(local, level, schema, stage, false);
        }
        SchemaChange& change =
            comparison_.alter_local(schema, *schema.find(local.id), stage,
                                    is_dropped_there ? "has been dropped on the sender" : "is only here",
                                    drop_sql(schema, *schema.find(local.id)));
        change.level = is_droppable ? std::optional{level} : std::nullopt;
        change.is_quiet = true;
        change.refuses_rows = restricts_rows || local.has("not_null");
        if (is_dropped) {
            note_gone(local, stage);
        }
    }

    [[nodiscard]] bool is_gone(const Object& local) const {
        return gone_.contains(local.id) || gone_.contains(local.parent);
    }

    void note_gone(const Object& local, Stage stage) {
        gone_.insert(local.id);
        if (stage == Stage::drop_first) {
            comparison_.dropped_first.insert(local.id);
        }
        for (auto [found, end] = dependents_.equal_range(local.id); found != end; ++found) {
            const Object& dependent = *found->second;
            const bool goes_with_it = dependent.parent == local.id || dependent["part_of"] == local.id ||
                                      dependent["owner"] == local.id;
            if (goes_with_it && !gone_.contains(dependent.id)) {
                pairing_.separate(dependent);
                note_gone(dependent, stage);
            }
        }
    }

    /// Drops what stands in the way of a drop or of a new type, if the sender has dropped it or it can be
    /// made anew.
    void drop_dependents(const Object& local, AlterSchema level, const Schema& schema, Stage stage,
                         bool only_code) {
        if (!visited_.insert(local.id).second) {
            return;
        }
        for (auto [found, end] = dependents_.equal_range(local.id); found != end; ++found) {
            const Object& dependent = *found->second;
            const Object* wanted = pairing_.wanted_of(dependent.id);
            if (dependent.parent == local.id || dependent["part_of"] == local.id ||
                dependent["owner"] == local.id) {
                drop_dependents(dependent, level, schema, stage, only_code);
                continue;
            }
            const bool is_remakable =
                wanted != nullptr && !wanted->has("withheld") && stage == Stage::drop_first &&
                (is_code(dependent.kind) || dependent.kind >= Kind::constraint || dependent.has("generated"));
            const bool is_obsolete = wanted == nullptr && pairing_.is_dropped_there(dependent) &&
                                     pairing_.is_copy(dependent) &&
                                     (dependent.kind > Kind::column || level == AlterSchema::all ||
                                      dependent.has("generated") || is_code(dependent.kind));
            const bool is_in_the_way =
                !only_code || is_code(dependent.kind) || dependent.kind == Kind::column;
            if ((is_remakable || is_obsolete) && is_in_the_way &&
                comparison_.allows(level, is_code(dependent.kind))) {
                drop(dependent, level, schema, stage,
                     "is in the way of a change to " + here_.label_of(local));
            }
        }
    }

    void drop(const Object& local, AlterSchema level, const Schema& schema, Stage stage, std::string why) {
        if (is_gone(local) || follows_another(local) || !dropping_.insert(local.id).second) {
            return;
        }
        visited_.erase(local.id);
        drop_dependents(local, level, schema, stage, false);
        SchemaChange& change = comparison_.alter_local(schema, *schema.find(local.id), stage, std::move(why),
                                                       drop_sql(schema, *schema.find(local.id)));
        change.level = level;
        change.refuses_rows = local.kind == Kind::constraint || local.has("unique");
        if (const Object* wanted = pairing_.wanted_of(local.id)) {
            comparison_.remade[wanted->id] = level;
        }
        pairing_.separate(local);
        note_gone(local, stage);
    }

    /// Returns whether the object differs in a way that ALTER cannot mend.
    [[nodiscard]] bool must_be_remade(const Object& wanted, const Object& local) const {
        const bool has_other_sql = !pairing_.have_same_sql(wanted, local);
        switch (wanted.kind) {
        case Kind::column:
            return wanted.has("generated") && (has_other_sql || wanted["generated"] != local["generated"]);
        case Kind::function:
            return wanted["signature"] != local["signature"] || wanted["keyword"] != local["keyword"];
        case Kind::view:
            return !wanted["signature"].starts_with(local["signature"]) ||
                   wanted["keyword"] != local["keyword"] || (has_other_sql && wanted["keyword"] != "VIEW");
        case Kind::other: return has_other_sql;
        default:
            return wanted.kind >= Kind::constraint && (has_other_sql || wanted.kind != local.kind ||
                                                       wanted.has("unique") != local.has("unique") ||
                                                       (wanted.has("not_valid") && !local.has("not_valid")) ||
                                                       (is_code(wanted.kind) && wanted.name != local.name));
        }
    }

    void consider_remaking(const Object& wanted, const Object& local) {
        const Object& now = *comparison_.renamed.find(local.id);
        const bool is_copied_code = is_code(wanted.kind) || is_code(comparison_.wanted.whole_of(wanted).kind);
        if (follows_another(local) || (is_copied_code && !comparison_.premises.copies_code)) {
            return;
        }
        if (wanted.kind == Kind::column &&
            (wanted["type"] != now["type"] || wanted["collation"] != now["collation"])) {
            clear_for_new_type(wanted, local, is_widening(now["type"], wanted["type"]));
        }
        if (wanted.kind == Kind::function && !pairing_.have_same_sql(wanted, now)) {
            drop_stored_results(local);
        }
        if (comparison_.wanted.is_partial() || !must_be_remade(wanted, now)) {
            return;
        }
        const bool loses_values = local.kind == Kind::column && !local.has("generated");
        const AlterSchema level = is_copied_code ? AlterSchema::none
                                  : loses_values ? AlterSchema::all
                                                 : AlterSchema::safe;
        const std::string difference =
            is_code(wanted.kind) ? "differs from the sender's" : there_and_here(wanted["sql"], now["sql"]);
        // Without copy_code, the sender's expression might be refused after the column is gone.
        if (comparison_.allows(level, is_copied_code || loses_values) &&
            (!loses_values || pairing_.is_copy(local))) {
            return drop(local, level, here_, Stage::drop_first, difference);
        }
        SchemaChange& change =
            comparison_.alter_local(here_, local, Stage::drop_first, difference, drop_sql(here_, local));
        change.level = loses_values ? std::nullopt : std::optional{level};
        change.refuses_rows = true;
    }

    void clear_for_new_type(const Object& wanted, const Object& local, bool widens) {
        if (const AlterSchema level = widens ? AlterSchema::safe : AlterSchema::all;
            comparison_.allows(level, false) &&
            (widens || comparison_.may_convert(comparison_.wanted.whole_of(wanted), local))) {
            // A check or a foreign key may not apply to values of another kind.
            clear_column(local, level, widens && without_modifier(wanted["type"]) != "text");
        }
    }

    /// Indexes and generated columns hold what the old body of a function returned.
    void drop_stored_results(const Object& function) {
        for (auto [found, end] = dependents_.equal_range(function.id); found != end; ++found) {
            const Object& dependent = *found->second;
            const Object* wanted = pairing_.wanted_of(dependent.id);
            if ((has_index(dependent) || dependent.has("generated")) && wanted != nullptr &&
                wanted->has("sql")) {
                drop(dependent, AlterSchema::none, here_, Stage::drop_first,
                     "holds results of the old " + here_.label_of(function));
            }
        }
    }

    /// A new type reaches the same column of partitions and children too.
    void clear_column(const Object& column, AlterSchema level, bool only_code) {
        drop_dependents(column, level, here_, Stage::drop_first, only_code);
        visited_.erase(column.id);
        for (auto [found, end] = dependents_.equal_range(column.parent); found != end; ++found) {
            const Object* inherited = found->second->kind == Kind::table
                                          ? here_.part_named(*found->second, Kind::column, column.name)
                                          : nullptr;
            if (inherited != nullptr && inherited->has("inherited")) {
                clear_column(*inherited, level, only_code);
            }
        }
    }

    [[nodiscard]] std::string slot_wanted_by(const Object& wanted) const {
        const Object* parent = pairing_.here_of(wanted.parent);
        return slot_of(wanted, parent == nullptr ? "" : parent->id);
    }

    /// Decides every object's name. One that has the name of a wanted object, and is not dropped, is set
    /// aside.
    void plan_names() {
        for (const Object& wanted : comparison_.wanted.objects()) {
            if (!wanted.has("withheld") && (!is_code(wanted.kind) || comparison_.premises.copies_code)) {
                wanted_slots_.insert(slot_wanted_by(wanted));
            }
        }
        std::set<std::string> slots = wanted_slots_;
        std::ranges::for_each(here_.objects(),
                              [&](const Object& local) { slots.insert(slot_of(local, local.parent)); });
        Renaming names = pairing_.renaming();
        std::vector<Object> objects = here_.objects();
        for (Object& local : objects) {
            const Object& before = *here_.find(local.id);
            if (pairing_.is_renamed(local)) {
                local.name = pairing_.wanted_of(local.id)->name;
                local.schema = pairing_.wanted_of(local.id)->schema;
            } else if (is_set_aside(local)) {
                for (int number = 1; !slots.insert(slot_of(local, local.parent)).second; ++number) {
                    const std::string suffix = number == 1 ? "old" : fmt::format("old{}", number);
                    local.name = pg::from_server(
                        pg::call(makeObjectName, pg::to_server(before.name), nullptr, suffix.c_str()));
                }
                if (local.parent.empty()) {
                    names.objects[before.full_name()] = local.full_name();
                } else {
                    names.columns[local.parent][before.name] = local.name;
                }
            }
        }
        std::ranges::for_each(objects, [&](Object& local) { names.apply_to(local); });
        comparison_.renamed = Schema{std::move(objects)};
    }

    [[nodiscard]] bool is_set_aside(const Object& local) const {
        return comparison_.allows(AlterSchema::safe, is_code(local.kind)) &&
               pairing_.wanted_of(local.id) == nullptr && !is_gone(local) &&
               pairing_.origin_of(local) != nullptr && local.kind < Kind::constraint &&
               local.kind != Kind::other && wanted_slots_.contains(slot_of(local, local.parent));
    }

    /// Parts go first, while their tables have the old names. A name that is wanted is first given up for a
    /// spare one.
    void rename() {
        std::size_t spares = 0;
        for (const Object& local : here_.objects()) {
            const Object& now = *comparison_.renamed.find(local.id);
            const bool moves = local.parent.empty() && now.schema != local.schema && !local.has("owner");
            if ((now.name == local.name && !moves) || is_gone(local) ||
                (follows_another(local) && !local.has("part_of"))) {
                continue;
            }
            const bool is_paired = pairing_.wanted_of(local.id) != nullptr;
            const auto add = [&](int rank, const std::string& sql) { add_rename(local, now, rank, sql); };
            Object step = local;
            if (is_paired && wanted_slots_.contains(slot_of(local, local.parent))) {
                step.name = fmt::format("peersync_spare_{}", ++spares);
                add(0, rename_sql(here_, local, step.name));
            }
            if (moves) {
                add(1, fmt::format("ALTER {} SET SCHEMA {}", here_.address_of(step), pg::quoted(now.schema)));
                step.schema = now.schema;
            }
            if (step.name != now.name) {
                // An owned sequence moves with its table, so it is renamed before that.
                add(!is_paired || local.has("owner") ? 0 : 2, rename_sql(here_, step, now.name));
            }
        }
    }

    void add_rename(const Object& local, const Object& now, int rank, const std::string& sql) {
        const Object* wanted = pairing_.wanted_of(local.id);
        const bool stands_alone = local.parent.empty();
        const std::string name = stands_alone ? pg::quoted(now.full_name()) : pg::quoted(now.name);
        SchemaChange& change = comparison_.alter_local(
            here_, local, Stage::rename,
            wanted != nullptr ? fmt::format("is named {} on the sender", name)
                              : "has a name that another object has taken on the sender",
            sql);
        change.rank = rank + (!stands_alone ? 0 : local.kind == Kind::function ? 3 : 6);
        change.refuses_rows = local.kind < Kind::constraint;
        (stands_alone ? change.whole.name : change.part) = now.name;
        if (comparison_.premises.created.contains(wanted != nullptr ? wanted->parent : local.id)) {
            change.level = AlterSchema::none;
        }
    }

    Comparison& comparison_;
    const Schema& here_;
    Pairing& pairing_;
    std::multimap<std::string, const Object*> dependents_;
    std::set<std::string> wanted_slots_;
    std::set<std::string> visited_;
    std::set<std::string> dropping_;
    std::set<std::string> gone_;
};

} // namespace

void clear_the_way(Comparison& comparison) {
    Clearing{comparison}.run();
}

} // namespace peersync::receive
