#include "receive/schema/diff/pairing.hpp"

#include "masks/shuffle.hpp"
#include "pg/catalog/names.hpp"
#include "pg/sql/storage.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "tables/schema/describe.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_class.h>
}

namespace peersync::receive {
namespace {

bool is_named_freely(const Object& object) {
    return object.kind >= Kind::constraint;
}

bool have_same_name(const Object& one, const Object& other) {
    return one.name == other.name && (!one.parent.empty() || one.schema == other.schema);
}

std::string digest_of_both(const Object& wanted, const Object& local) {
    const masks::Digest digest =
        masks::digest_of("not a secret key", "settled", wanted["sql"] + '\0' + local["sql"]);
    return fmt::format("{:x}", masks::number_of(digest));
}

/// Two indexes or constraints of one shape would do the same work, whatever their names and options.
std::string shape_of(const Object& object) {
    const std::string& sql = object["sql"];
    if (is_foreign_key(object)) {
        return sql.substr(0, sql.find('(', sql.find(" REFERENCES ")));
    }
    if (sql.starts_with("PRIMARY KEY") || sql.starts_with("UNIQUE")) {
        const std::size_t opening = std::min(sql.find('('), sql.size());
        return "unique USING btree " + sql.substr(opening, sql.find(')') + 1 - opening);
    }
    return (object.has("unique") ? "unique " : "") + evened_out(sql.substr(0, sql.find(" WITH (")));
}

std::string shape_of_sequence(const Object& sequence) {
    return sequence.has("identity") ? " identity" : "";
}

} // namespace

std::string slot_of(const Object& object, const std::string& parent) {
    switch (object.kind) {
    case Kind::table:
    case Kind::view:
    case Kind::sequence: return "relation " + pg::quoted(object.full_name());
    case Kind::enumeration:
    case Kind::domain:
    case Kind::composite:
    case Kind::range: return "type " + pg::quoted(object.full_name());
    default:
        return fmt::format("{} {} {} {}({}){}", keyword_of(object.kind), parent,
                           parent.empty() ? object.schema : "", object.name, object["arguments"],
                           object.kind == Kind::other ? object["keyword"] : "");
    }
}

Pairing::Pairing(const WantedSchema& wanted, const Schema& here, const Premises& premises)
    : wanted_{wanted}, here_{here}, premises_{premises} {
    for (const Object& local : here.objects()) {
        by_slot_.emplace(slot_of(local, local.parent), &local);
        if (const store::Origin* origin = origin_of(local);
            origin != nullptr && !wanted.is_partial() && origin->epoch == wanted.epoch) {
            by_source_id_.emplace(origin->source_id, &local);
        }
    }
    for (const bool of_parts : {false, true}) {
        const auto for_unpaired = [&](const auto& pair) {
            for (const Object& object : wanted.objects()) {
                if (object.parent.empty() != of_parts && here_of(object.id) == nullptr) {
                    pair(object);
                }
            }
        };
        for_unpaired([&](const Object& object) { pair_by_identity(object, false); });
        for_unpaired([&](const Object& object) { pair_by_identity(object, true); });
        for_unpaired([&](const Object& object) { pair_by_name(object); });
    }
    pair_by_definition();
}

const Object* Pairing::here_of(const std::string& wanted_id) const {
    const auto found = here_of_.find(wanted_id);
    return found == here_of_.end() ? nullptr : found->second;
}

const Object* Pairing::wanted_of(const std::string& id_here) const {
    const auto found = wanted_of_.find(id_here);
    return found == wanted_of_.end() ? nullptr : found->second;
}

void Pairing::join(const Object& wanted, const Object& local) {
    here_of_[wanted.id] = &local;
    wanted_of_[local.id] = &wanted;
    if (have_same_name(wanted, local) || wanted.kind >= Kind::trigger || wanted.has("withheld")) {
        return;
    }
    // An index or a sequence keeps its name if a relation that is not the connection's has the wanted one.
    const Oid holder = has_index(wanted) || wanted.kind == Kind::sequence
                           ? pg::table_with_name(wanted.full_name())
                           : InvalidOid;
    const bool is_optional = is_named_freely(wanted) || wanted.has("owner");
    const bool may_follow = premises_.level != AlterSchema::none || premises_.created.contains(wanted.parent);
    if (!is_optional || (may_follow && holder == InvalidOid)) {
        renamed_.insert(local.id);
    }
}

void Pairing::separate(const Object& local) {
    if (const Object* wanted = wanted_of(local.id)) {
        here_of_.erase(wanted->id);
        wanted_of_.erase(local.id);
        renamed_.erase(local.id);
    }
}

bool Pairing::is_candidate(const Object& wanted, const Object& local) const {
    const Object* parent = here_of(wanted.parent);
    return wanted_of(local.id) == nullptr && wanted.kind == local.kind &&
           local.parent == (parent == nullptr ? "" : parent->id) &&
           (wanted.kind != Kind::sequence || wanted.has("identity") == local.has("identity"));
}

const Object* Pairing::namesake_of(const Object& wanted) const {
    const Object* parent = here_of(wanted.parent);
    const auto found = by_slot_.find(slot_of(wanted, parent == nullptr ? "" : parent->id));
    return found == by_slot_.end() ? nullptr : found->second;
}

void Pairing::pair_by_identity(const Object& wanted, bool follows_rename) {
    const policy::TableName& source_name = wanted_.source_names.at(wanted.id);
    for (auto [found, end] = by_source_id_.equal_range(wanted.id); found != end; ++found) {
        const Object& local = *found->second;
        const policy::TableName& former = origin_of(local)->source_name;
        const Object* namesake = namesake_of(wanted);
        // One table of the sender's may have copies under several targets.
        const bool is_this_copy = local.schema == wanted.schema ||
                                  (local.schema == former.schema && wanted.schema == source_name.schema);
        const bool may_follow =
            is_code(wanted.kind) ? premises_.copies_code : premises_.level != AlterSchema::none;
        const bool can_follow = may_follow && former != source_name &&
                                (is_this_copy || !wanted.parent.empty()) && wanted.kind != Kind::schema &&
                                wanted.kind != Kind::other &&
                                (namesake == nullptr || origin_of(*namesake) != nullptr);
        if (is_candidate(wanted, local) &&
            (have_same_name(wanted, local) || (follows_rename && (can_follow || is_named_freely(wanted))))) {
            return join(wanted, local);
        }
    }
}

void Pairing::pair_by_name(const Object& wanted) {
    const Object* local = namesake_of(wanted);
    if (local == nullptr || !is_candidate(wanted, *local) || is_replaced(wanted, *local)) {
        return;
    }
    // The peer chose the name of a partition, which must not make a table of this database's own a target.
    const bool is_partition =
        wanted.kind == Kind::table && wanted_.chosen.at(wanted.id)->target != wanted.full_name();
    const bool is_known = origin_of(*local) != nullptr || premises_.created.contains(wanted.id);
    const bool is_below_target = [&] {
        const std::vector<Oid> above =
            is_partition ? pg::partition_ancestors(tables::ObjectId::parse(local->id).object)
                         : std::vector<Oid>{};
        return !above.empty() &&
               std::ranges::count(above, pg::table_with_name(wanted_.chosen.at(wanted.id)->target)) > 0;
    }();
    // The sequence of an identity column is found through that column.
    if ((!is_partition || is_known || is_below_target) &&
        !(wanted.kind == Kind::sequence && wanted.has("identity"))) {
        join(wanted, *local);
    }
}

/// Whether the sender has put another object in the place of the one here, which cannot simply be altered
/// into it.
bool Pairing::is_replaced(const Object& wanted, const Object& local) const {
    if (premises_.level == AlterSchema::none || !is_dropped_there(local)) {
        return false;
    }
    const bool may_drop = premises_.level == AlterSchema::all && is_copy(local);
    switch (wanted.kind) {
    case Kind::column:
        return !is_dropped_there(here_.whole_of(local)) && here_.whole_of(local).kind != Kind::view &&
               !local.has("generated");
    case Kind::table: return may_drop && wanted["partition_key"] != local["partition_key"];
    case Kind::enumeration:
        return may_drop && std::ranges::any_of(here_.parts_of(local, Kind::label), [&](const Object* label) {
                   return wanted_.part_named(wanted, Kind::label, label->name) == nullptr;
               });
    default: return may_drop && wanted.kind != Kind::sequence && wanted["type"] != local["type"];
    }
}

void Pairing::pair_by_definition() {
    const Renaming names = renaming();
    std::multimap<std::string, const Object*> by_shape;
    for (const Object& local : here_.objects()) {
        const bool has_shape = local.kind == Kind::constraint || local.kind == Kind::index;
        if (wanted_of(local.id) == nullptr && has_shape) {
            Object renamed = local;
            names.apply_to(renamed);
            by_shape.emplace(local.parent + shape_of(renamed), &local);
        } else if (wanted_of(local.id) == nullptr && local.has("owner")) {
            by_shape.emplace(local["owner"] + shape_of_sequence(local), &local);
        }
    }
    for (const Object& wanted : wanted_.objects()) {
        const Object* whole = here_of(wanted.has("owner") ? wanted["owner"] : wanted.parent);
        if (here_of(wanted.id) != nullptr || whole == nullptr || wanted.has("withheld")) {
            continue;
        }
        const std::string shape =
            wanted.kind == Kind::sequence ? shape_of_sequence(wanted) : shape_of(wanted);
        if (const auto found = by_shape.find(whole->id + shape);
            found != by_shape.end() &&
            (wanted.kind == found->second->kind || (has_index(wanted) && has_index(*found->second)))) {
            join(wanted, *found->second);
            by_shape.erase(found);
        }
    }
}

const store::Origin* Pairing::origin_of(const Object& local) const {
    const auto found = premises_.origins.find(local.id);
    return found != premises_.origins.end() && found->second.name == local.name ? &found->second : nullptr;
}

bool Pairing::is_dropped_there(const Object& local) const {
    const store::Origin* origin = origin_of(local);
    return origin != nullptr && origin->epoch == wanted_.epoch &&
           premises_.dropped.contains(origin->source_id);
}

bool Pairing::is_copy(const Object& local) const {
    return origin_of(local) != nullptr && origin_of(local)->is_copy && !premises_.shared.contains(local.id);
}

bool Pairing::have_same_sql(const Object& wanted, const Object& local) const {
    if (wanted["sql"] == local["sql"] || !wanted.has("sql") || !local.has("sql")) {
        return wanted["sql"] == local["sql"];
    }
    const auto origin = premises_.origins.find(local.id);
    return premises_.rewritten.contains(wanted.id) || evened_out(wanted["sql"]) == evened_out(local["sql"]) ||
           (origin != premises_.origins.end() && origin->second.settled == digest_of_both(wanted, local));
}

Renaming Pairing::renaming() const {
    Renaming names;
    for (const std::string& id : renamed_) {
        const Object& local = *here_.find(id);
        if (local.parent.empty()) {
            names.objects[local.full_name()] = wanted_of(id)->full_name();
        } else if (local.kind == Kind::column) {
            names.columns[local.parent][local.name] = wanted_of(id)->name;
        }
    }
    return names;
}

bool Pairing::is_own_sequence(const Object& local) const {
    return std::ranges::all_of(tables::tables_of_sequence(local), [&](Oid table) {
        const std::string id = tables::ObjectId{RelationRelationId, table}.text();
        return wanted_of(id) != nullptr || premises_.origins.contains(id);
    });
}

bool Pairing::holds_only_senders_values(const Object& wanted, const Object& local) const {
    const Object& whole = wanted_.whole_of(wanted);
    if (premises_.created.contains(wanted.id) || premises_.created.contains(whole.id)) {
        return true;
    }
    if (whole.kind != Kind::table || (wanted.kind != Kind::table && wanted.kind != Kind::column)) {
        // A free sequence holds a position, and a composite type values in any table.
        return wanted.kind == Kind::sequence ? wanted.has("owner") && local.has("owner")
                                             : wanted.kind != Kind::column;
    }
    const Oid table = tables::ObjectId::parse(local.id).object;
    return premises_.mirrored.contains(wanted_.chosen.at(whole.id)) ||
           (origin_of(local) == nullptr && tables::size_of(pg::OpenRelation{table, AccessShareLock}) == 0 &&
            pg::is_plain(table));
}

store::Origins Pairing::origins() const {
    store::Origins origins = premises_.origins;
    std::erase_if(origins, [&](const auto& entry) {
        return here_.find(entry.first) == nullptr && premises_.dropped.contains(entry.second.source_id);
    });
    for (const auto& [id, wanted] : wanted_of_) {
        const Object& local = *here_.find(id);
        const bool is_only_listed = wanted->has("withheld") || wanted->has("is_implied") ||
                                    (is_code(wanted_.whole_of(*wanted).kind) && !premises_.copies_code) ||
                                    (is_code(wanted->kind) && !premises_.copies_code);
        if (is_only_listed || is_renamed(local) ||
            (local.kind == Kind::sequence && !is_own_sequence(local))) {
            continue;
        }
        const auto former = premises_.origins.find(id);
        const bool was_copy = former != premises_.origins.end() && former->second.is_copy;
        const bool is_settled = (*wanted)["sql"] != local["sql"] && have_same_sql(*wanted, local);
        origins[id] = {.name = local.name,
                       .epoch = wanted_.epoch,
                       .source_id = wanted->id,
                       .source_name = wanted_.source_names.at(wanted->id),
                       .is_copy = was_copy || holds_only_senders_values(*wanted, local),
                       .settled = is_settled ? digest_of_both(*wanted, local) : ""};
    }
    return origins;
}

} // namespace peersync::receive
