#include "receive/schema/schema_survey.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>

extern "C" {
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

bool can_be_altered(Oid table) {
    const char kind = table == InvalidOid ? '\0' : pg::call(get_rel_relkind, table);
    return (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE) && tables::is_users_table(table);
}

} // namespace

SchemaSurvey::SchemaSurvey(std::int64_t connection_id, Peer& peer, const std::vector<ChosenTable>& tables,
                           const PullArguments& arguments)
    : wanted{wanted_schema(peer.take_schema(), tables)},
      premises{.level = arguments.alter_schema,
               .copies_code = arguments.copy_code,
               .updates_rows = arguments.options.updates_rows() && arguments.set_columns.empty() &&
                               !arguments.version_column,
               .origins = store::origins_of(connection_id, store::OriginsOf::schema_objects)},
      stored_origins{premises.origins}, patterns_{policy::parse_table_patterns(arguments.tables)},
      exclusions_{policy::parse_table_patterns(arguments.exclude)} {
    for (const ChosenTable& table : tables) {
        if (arguments.options.strategy == Strategy::mirror && table.constants.empty() &&
            arguments.options.on_error == OnError::stop && !table.source.is_reached &&
            (table.filter.empty() || lowered(table.filter) == "true")) {
            premises.mirrored.insert(&table);
        }
    }
    if (premises.level != AlterSchema::none) {
        premises.shared = store::shared_with_others(connection_id);
    }
    read_schema_here();
    ask_what_is_dropped(peer);
}

const Schema& SchemaSurvey::read_anew() {
    if (!std::exchange(is_fresh_, false)) {
        read_schema_here();
    }
    return here;
}

/// Reads the namesakes of the wanted objects, and what has stood for an object that the pull is about.
void SchemaSurvey::read_schema_here() {
    std::set<Oid> roots;
    std::set<std::string> schemas;
    for (const Object& object : wanted.objects()) {
        schemas.insert(object.kind == Kind::schema ? object.name : object.schema);
        if (object.kind == Kind::table) {
            roots.insert(pg::table_with_name(object.full_name()));
        }
    }
    for (const auto& [id, origin] : premises.origins) {
        const policy::TableName& name = origin.source_name;
        if (name.schema.empty() || (wanted.find(origin.source_id) == nullptr && !is_asked_for(name))) {
            continue;
        }
        schemas.insert(name.schema);
        roots.insert(tables::ObjectId::parse(id).relation());
    }
    std::set<Oid> all;
    for (const Oid root : roots) {
        if (!all.contains(root) && can_be_altered(root)) {
            std::ranges::copy_if(pg::partition_tree(root), std::inserter(all, all.end()), can_be_altered);
        }
    }
    here = Schema{tables::catalog_objects({all.begin(), all.end()}, schemas, premises.copies_code)};
}

bool SchemaSurvey::is_asked_for(const policy::TableName& name) const {
    return !is_excluded(exclusions_, name) &&
           std::ranges::any_of(patterns_, [&](const policy::TablePattern& pattern) {
               return pattern.has_wildcard() && pattern.matches(name, policy::Likeness::sql_folded);
           });
}

void SchemaSurvey::ask_what_is_dropped(Peer& peer) {
    std::set<std::string> wanted_names;
    std::ranges::for_each(wanted.objects(), [&](const Object& object) { wanted_names.insert(object.name); });
    std::set<std::string> absent;
    for (const auto& [id, origin] : premises.origins) {
        const Object* local = here.find(id);
        if (local == nullptr || wanted.is_partial() || origin.epoch != wanted.epoch ||
            wanted.find(origin.source_id) != nullptr) {
            continue;
        }
        const policy::TableName name =
            local->kind == Kind::schema ? policy::TableName{local->name, ""} : origin.source_name;
        // An object that stands alone is the pull's business only if the pull's patterns cover it.
        if (!local->parent.empty() || local->has("bound") || local->has("owner") ||
            wanted_names.contains(local->name) ||
            (local->kind == Kind::table
                 ? is_asked_for(name)
                 : spans_schema(patterns_, name.schema) && !is_excluded(exclusions_, name))) {
            absent.insert(origin.source_id);
        }
    }
    for (auto next = absent.begin(); next != absent.end();) {
        const auto first = next;
        std::ranges::advance(next, wire::max_ids_per_request, absent.end());
        for (const std::string& id : peer.dropped_among(wanted.epoch, {first, next})) {
            if (absent.contains(id)) {
                premises.dropped.insert(id);
            }
        }
    }
}

} // namespace peersync::receive
