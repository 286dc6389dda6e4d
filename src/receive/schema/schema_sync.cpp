#include "receive/schema/schema_sync.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/report.hpp"
#include "pg/sql/query.hpp"
#include "tables/schema/catalog_objects.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_class.h>
#include <utils/inval.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

/// A second round mends what PostgreSQL did by itself in the first, such as naming a new partition's indexes.
constexpr int max_rounds = 3;

std::string what_it_takes(const SchemaChange& change, bool copies_code) {
    std::vector<std::string> arguments;
    if (change.needs_copy_code && !copies_code) {
        arguments.emplace_back("copy_code => true");
    }
    if (change.level > AlterSchema::none) {
        arguments.push_back(fmt::format("alter_schema => '{}'", keyword_of(*change.level)));
    }
    return joined(arguments, " and ");
}

Error for_essential(const SchemaChange& change, Error error) {
    if (!error.reason && error.sqlstate == sqlstate_of(Reason::permission_denied)) {
        error.reason = Reason::permission_denied;
        error.hint = "create_missing needs CREATE on the database or schema. It alters a table as its owner.";
    }
    if (error.sqlstate == "42883") {
        error.hint =
            "As in a restore, functions run with an empty search_path. On the sender, name the schema in "
            "the function's body, or give the function a search_path.";
    }
    error.message = fmt::format("cannot create {}: {}", printable(change.object), error.message);
    return error;
}

} // namespace

SchemaSync::SchemaSync(std::int64_t connection_id, Peer& peer, const std::vector<ChosenTable>& tables,
                       const PullArguments& arguments, std::vector<std::string>& left_out)
    : connection_id_{connection_id}, arguments_{arguments}, left_out_{left_out}, survey_{connection_id, peer,
                                                                                         tables, arguments},
      editor_{arguments.copy_code, [this](Oid catalog, Oid object) { return is_own(catalog, object); }} {
    if (survey_.wanted.is_partial() && (arguments.copy_code || arguments.alter_schema != AlterSchema::none)) {
        throw Error{Reason::not_supported, "the sender does not describe its schema well enough for {}",
                    arguments.copy_code ? "copy_code" : "alter_schema"}
            .with_hint("That takes pg_peersync 0.2.0 or later on the sender. create_missing works with any.");
    }
    for (const auto& [id, table] : survey_.wanted.chosen) {
        wanted_tables_.insert(table->target);
    }
}

void SchemaSync::work_in_steps(const store::SchemaProgress& earlier,
                               std::function<void(const store::SchemaProgress&)> commit) {
    commit_ = std::move(commit);
    // The job may fail before the sender's values have replaced those that a conversion would alter.
    survey_.premises.updates_rows = false;
    survey_.premises.mirrored.clear();
    survey_.premises.rewritten.insert(earlier.rewritten.begin(), earlier.rewritten.end());
    for (const std::string& id : earlier.created) {
        if (const Object* object = survey_.wanted.find(id)) {
            survey_.premises.created.insert(id);
            note_creation(*object);
        }
    }
}

void SchemaSync::commit_step() {
    if (commit_) {
        const Premises& made = survey_.premises;
        commit_({.created = {made.created.begin(), made.created.end()},
                 .rewritten = {made.rewritten.begin(), made.rewritten.end()}});
    }
}

bool SchemaSync::before_rows(store::AutonomousWriter& autonomous_writer) {
    compare();
    add_labels(autonomous_writer);
    int round = 0;
    for (; round < max_rounds && make_changes(false); ++round) {
        compare();
    }
    for (const std::string& message : added_columns_) {
        pg::report(pg::Level::notice, message,
                   "Rows that were here have its default, unless this pull updates them.");
    }
    switch_copied_rules("DISABLE");
    if (commit_) {
        store::save_origins(connection_id_, survey_.stored_origins, survey_.premises.origins);
        survey_.stored_origins = survey_.premises.origins;
    }
    return round > 0;
}

void SchemaSync::after_rows() {
    switch_copied_rules("ENABLE");
    for (const SchemaChange& change : changes_) {
        if (change.is_retried) {
            outcomes_.erase(change.sql());
        }
    }
    if (make_changes(true)) {
        compare();
    }
    if (!arguments_.options.dry_run) {
        std::set<std::string> seen;
        std::ranges::for_each(survey_.wanted.objects(), [&](const Object& object) { refresh(object, seen); });
        store::save_origins(connection_id_, survey_.stored_origins, survey_.premises.origins);
    }
    list_what_is_left_out(true);
}

bool SchemaSync::is_settled() const {
    const auto needs_upkeep = [&](const Object& object) {
        return arguments_.copy_code &&
               (object.kind == Kind::rule || object["keyword"] == "MATERIALIZED VIEW");
    };
    // What has failed for the rows, or for a role that was missing, may work the next time.
    const auto may_work_later = [&](const SchemaChange& change) {
        const auto outcome = outcomes_.find(change.sql());
        return is_allowed(change) && (outcome == outcomes_.end() || !outcome->second ||
                                      outcome->second->reason != Reason::protocol_violation);
    };
    return !survey_.wanted.is_partial() && !arguments_.options.dry_run &&
           std::ranges::none_of(survey_.wanted.objects(), needs_upkeep) &&
           std::ranges::none_of(changes_, may_work_later);
}

bool SchemaSync::is_allowed(const SchemaChange& change) const {
    return change.level && *change.level <= arguments_.alter_schema &&
           (!change.needs_copy_code || arguments_.copy_code);
}

void SchemaSync::compare() {
    // An object keeps its origin under a name that this pull has given it.
    const Schema& here = survey_.read_anew();
    for (const auto& [id, name] : coming_names_) {
        const auto origin = survey_.premises.origins.find(id);
        if (const Object* local = here.find(id);
            local != nullptr && local->name == name && origin != survey_.premises.origins.end()) {
            origin->second.name = name;
        }
    }
    Differences found = differences(survey_.wanted, here, survey_.premises);
    changes_ = std::move(found.changes);
    survey_.premises.origins = std::move(found.origins);
    coming_names_ = std::move(found.coming_names);
    list_what_is_left_out(false);
}

/// If the worker cannot add a label, as to a type that is not yet committed, the pull's own transaction will.
void SchemaSync::add_labels(store::AutonomousWriter& autonomous_writer) {
    for (const SchemaChange& change : changes_) {
        if (change.stage == Stage::add_label && is_allowed(change) && !arguments_.options.dry_run) {
            const wire::Json label =
                wire::Json::object({{"role", std::int64_t{GetUserId()}}, {"statement", change.sql()}});
            autonomous_writer.run(wire::Json::object({{"add_label", label}}), std::chrono::seconds{10});
            pg::call(AcceptInvalidationMessages);
        }
    }
}

std::vector<const SchemaChange*> SchemaSync::due_changes(bool are_rows_written) {
    std::vector<const SchemaChange*> due;
    std::set<std::string> statements;
    for (const SchemaChange& change : changes_) {
        if (!is_allowed(change) && change.creates) {
            const std::string needed = what_it_takes(change, arguments_.copy_code);
            missing_.try_emplace(
                change.id,
                Error{Reason::type_mismatch, "it needs {}, which is not here", change.object}.with_hint(
                    "Create that first{}, or leave the table out with exclude.",
                    needed.empty() ? "" : ", pull with " + needed));
        }
        if (is_allowed(change) && (are_rows_written || change.stage != Stage::after_rows) &&
            !outcomes_.contains(change.sql()) && statements.insert(change.sql()).second) {
            due.push_back(&change);
        }
    }
    return due;
}

/// The end of a subtransaction costs more with each table that the transaction has made. With `copy_code`,
/// changes seldom fail, so many share one.
bool SchemaSync::make_changes(bool are_rows_written) {
    constexpr std::size_t changes_at_once = 100;
    const std::vector<const SchemaChange*> due = due_changes(are_rows_written);
    bool has_changed = false;
    try {
        for (std::size_t first = 0; first < due.size(); first += changes_at_once) {
            const auto batch = std::span{due}.subspan(first, std::min(changes_at_once, due.size() - first));
            has_changed = make_batch(batch) || has_changed;
            commit_step();
        }
    } catch (const Error&) {
        list_what_is_left_out(false);
        throw;
    }
    list_what_is_left_out(false);
    return has_changed;
}

bool SchemaSync::make_batch(std::span<const SchemaChange* const> batch) {
    bool has_changed = false;
    const EditingSession session;
    const bool is_made = arguments_.copy_code && editor_.make_at_once(batch);
    for (const SchemaChange* change : batch) {
        has_changed = note_outcome(*change, is_made ? std::nullopt : editor_.make(*change)) || has_changed;
    }
    return has_changed;
}

bool SchemaSync::note_outcome(const SchemaChange& change, std::optional<Error> outcome) {
    std::optional<Error>& fault = outcomes_[change.sql()] = std::move(outcome);
    if (!fault) {
        if (change.creates) {
            survey_.premises.created.insert(change.id);
            note_creation(*survey_.wanted.find(change.id));
        }
        if (change.creates || change.sets_sql) {
            survey_.premises.rewritten.insert(change.id);
        }
        return true;
    }
    if (const Error* cause = failed_need_of(change)) {
        fault = *cause;
    }
    if (change.is_essential) {
        throw for_essential(change, *fault);
    }
    if (change.creates) {
        missing_.insert_or_assign(change.id, *fault);
    }
    return false;
}

void SchemaSync::note_creation(const Object& object) {
    const Object& whole = survey_.wanted.whole_of(object);
    if (object.kind == Kind::table) {
        wanted_tables_.insert(object.full_name());
    } else if (object.kind == Kind::column && whole.kind == Kind::table) {
        added_columns_.push_back(
            fmt::format("added column {} to {}", pg::quoted(object.name), pg::quoted(whole.full_name())));
    }
}

const Error* SchemaSync::failed_need_of(const SchemaChange& change) const {
    const auto need = std::ranges::find_if(
        change.needs, [&](const std::string& id) { return id != change.id && missing_.contains(id); });
    return need == change.needs.end() ? nullptr : &missing_.at(*need);
}

/// A domain counts only if a pull made it, since a peer can describe any name.
bool SchemaSync::is_own(Oid catalog, Oid object) const {
    if (catalog != RelationRelationId) {
        const std::string name = pg::type_name(object);
        return std::ranges::any_of(survey_.premises.created, [&](const std::string& id) {
            return survey_.wanted.find(id)->kind == Kind::domain &&
                   pg::quoted(survey_.wanted.find(id)->full_name()) == name;
        });
    }
    if (pg::call(get_rel_relkind, object) == RELKIND_SEQUENCE) {
        return std::ranges::any_of(survey_.wanted.objects(),
                                   [name = pg::table_name(object)](const Object& one) {
                                       return one.kind == Kind::sequence && one.full_name() == name;
                                   });
    }
    return survey_.premises.origins.contains(tables::ObjectId{catalog, object}.text()) ||
           wanted_tables_.contains(pg::table_name(object));
}

/// The sender's rules have had their effect on its rows, as its triggers have.
void SchemaSync::switch_copied_rules(std::string_view mode) {
    if (!arguments_.copy_code || arguments_.options.fire_triggers.value_or(false)) {
        return;
    }
    if (mode == "DISABLE") {
        std::ranges::copy_if(survey_.here.objects(), std::back_inserter(copied_rules_),
                             [&](const Object& rule) {
                                 return rule.kind == Kind::rule && rule["enabled"] == "O" &&
                                        survey_.here.whole_of(rule).kind == Kind::table &&
                                        survey_.premises.origins.contains(rule.id);
                             });
    }
    if (commit_ && !copied_rules_.empty()) {
        throw Error{Reason::not_supported,
                    "in_steps cannot leave out rule \"{}\", which an earlier pull has copied",
                    copied_rules_.front().name}
            .with_hint("Run the job without in_steps, or disable the rule until it has ended.");
    }
    for (const Object& rule : copied_rules_) {
        pg::query(fmt::format("ALTER TABLE {} {} RULE {}", survey_.here.name_of(survey_.here.whole_of(rule)),
                              mode, pg::quoted(rule.name)));
    }
}

/// A materialized view is refreshed after those that it reads, and under the caller's search path.
void SchemaSync::refresh(const Object& view, std::set<std::string>& seen) {
    if (!arguments_.copy_code || !is_code(view.kind) || view.has("withheld") || missing_.contains(view.id) ||
        !seen.insert(view.id).second) {
        return;
    }
    pg::call(check_stack_depth);
    for (const std::string& id : view.needs) {
        if (const Object* needed = survey_.wanted.find(id)) {
            refresh(survey_.wanted.whole_of(*needed), seen);
        }
    }
    if (view.kind == Kind::view && view["keyword"] != "VIEW" && !view.has("unpopulated")) {
        const std::string name = survey_.wanted.name_of(view);
        if (const std::optional<Error> fault =
                fault_of([&] { pg::query("REFRESH MATERIALIZED VIEW " + name); })) {
            failed_refreshes_.push_back(
                fmt::format("rows of materialized view {}: {}", name, fault->message));
        }
    }
}

void SchemaSync::list_what_is_left_out(bool are_rows_written) {
    std::map<std::string, std::string> unlisted = editor_.pieces_left_out();
    left_out_ = failed_refreshes_;
    for (const SchemaChange& change : changes_) {
        const auto outcome = outcomes_.find(change.sql());
        const std::string needed = what_it_takes(change, arguments_.copy_code);
        // An older sender's description is too rough to say that something here differs from it.
        const bool is_worth_a_word =
            !change.is_quiet && (!survey_.wanted.is_partial() || change.creates || change.ways.empty());
        if (outcome != outcomes_.end() && outcome->second && (are_rows_written || !change.is_retried)) {
            unlisted.erase(change.object);
            left_out_.push_back(fmt::format("{}: {}", change.object, outcome->second->message));
        } else if (!is_allowed(change) && is_worth_a_word && !unlisted.contains(change.object)) {
            const std::string difference =
                change.difference.starts_with("is ") || change.difference.starts_with("differs")
                    ? "it " + change.difference
                    : change.difference;
            left_out_.push_back(fmt::format("{}: {}{}", change.object, difference,
                                            needed.empty() ? "" : "; that takes " + needed));
        }
    }
    for (const auto& [what, why] : unlisted) {
        left_out_.push_back(fmt::format("{}: {}", what, why));
    }
    std::ranges::transform(left_out_, left_out_.begin(),
                           [](const std::string& line) { return printable(line, 1000); });
}

} // namespace peersync::receive
