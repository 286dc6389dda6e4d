#include "receive/schema/diff/differences.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/guard.hpp"
#include "receive/schema/diff/alteration.hpp"
#include "receive/schema/diff/creation.hpp"
#include "receive/schema/diff/removal.hpp"
#include "tables/schema/catalog_objects.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_class.h>
#include <miscadmin.h>
}

namespace peersync::receive {
namespace {

/// Whether a relation that stays has the name of a table that is to be created.
bool is_name_taken(const Comparison& comparison, const Object& table) {
    const Oid holder = pg::table_with_name(table.full_name());
    const Object* local = comparison.renamed.find(tables::ObjectId{RelationRelationId, holder}.text());
    return holder != InvalidOid && (local == nullptr || (local->full_name() == table.full_name() &&
                                                         !comparison.dropped_first.contains(local->id)));
}

/// Either site may partition a table in its own way, and planning the import says why a view cannot be a
/// target.
bool has_no_place(Comparison& comparison, const Object& table, bool says_so) {
    if (comparison.partner_of(table) != nullptr) {
        return false;
    }
    const std::vector<const Object*> parents = comparison.wanted.parents_of(table);
    if (table.has("bound") && !parents.empty()) {
        const Object* parent = comparison.partner_of(*parents.front());
        if (parent != nullptr ? !parent->has("partition_key")
                              : has_no_place(comparison, *parents.front(), false)) {
            return true;
        }
    }
    const bool is_taken = is_name_taken(comparison, table);
    if (is_taken && says_so && table.has("bound")) {
        comparison.mend(table, Stage::define,
                        "is a partition on the sender, and another relation has its name here", {});
    }
    return is_taken;
}

void list_withheld(Comparison& comparison, const Object& wanted) {
    const Object* local = comparison.partner_of(wanted);
    const auto list = [&](const std::string& what, const std::string& why) {
        comparison.mend(wanted, Stage::define, why, {}).object =
            what + " of " + comparison.wanted.name_of(wanted);
    };
    if (wanted.has("sql_withheld") && (local == nullptr || !local->has("sql"))) {
        list(one_of(wanted["sql_withheld"], {"default", "generation"}),
             "the sender's masks or rules withhold it");
    }
    if (wanted.has("type_withheld") && comparison.is_new(wanted)) {
        list("type", "the sender does not name it, so it is " + wanted["type"]);
    }
}

void provide(Comparison& comparison, const Object& wanted) {
    const Object* local = comparison.partner_of(wanted);
    const bool is_only_named =
        !comparison.premises.copies_code && is_code(comparison.wanted.whole_of(wanted).kind);
    if (wanted.has("withheld")) {
        if (local == nullptr) {
            comparison.mend(wanted, Stage::define, wanted["withheld"], {}).creates = true;
        }
    } else if (is_only_named || (is_code(wanted.kind) && !comparison.premises.copies_code)) {
        if (local == nullptr && (!is_only_named || wanted.parent.empty())) {
            create(comparison, wanted);
        }
    } else {
        list_withheld(comparison, wanted);
        alter(comparison, wanted, local != nullptr ? *local : create(comparison, wanted));
    }
}

/// Keeps the order of stages and ranks, but puts what a change needs before it.
class Ordering {
public:
    explicit Ordering(std::deque<SchemaChange>& changes) : changes_{changes}, is_seen_(changes.size()) {
        std::ranges::stable_sort(changes, {}, [](const SchemaChange& change) {
            return std::pair{change.stage, change.rank};
        });
        for (std::size_t i = 0; i < changes.size(); ++i) {
            const SchemaChange& change = changes[i];
            if ((change.creates || change.stage == Stage::define) && change.stage != Stage::after_rows &&
                !change.id.empty()) {
                providers_.emplace(change.id, i);
            }
        }
    }

    /// `wanted` says which object brings a part that has no change of its own.
    std::vector<SchemaChange> run(const Schema& wanted) {
        for (std::size_t i = 0; i < changes_.size(); ++i) {
            place(i, wanted);
        }
        return std::move(ordered_);
    }

private:
    void place(std::size_t position, const Schema& wanted) {
        pg::call(check_stack_depth);
        if (is_seen_[position]) {
            return;
        }
        is_seen_[position] = true;
        for (const std::string& id : changes_[position].needs) {
            const Object* needed = wanted.find(id);
            for (const std::string& provided : {needed == nullptr ? id : needed->parent, id}) {
                for (auto [provider, end] = providers_.equal_range(provided); provider != end; ++provider) {
                    place(provider->second, wanted);
                }
            }
        }
        ordered_.push_back(std::move(changes_[position]));
    }

    std::deque<SchemaChange>& changes_;
    std::vector<bool> is_seen_;
    std::multimap<std::string, std::size_t> providers_;
    std::vector<SchemaChange> ordered_;
};

} // namespace

Differences differences(const WantedSchema& wanted, const Schema& here, const Premises& premises) {
    Comparison comparison{wanted, here, premises};
    Differences found{.changes = {}, .origins = comparison.pairing.origins(), .coming_names = {}};
    clear_the_way(comparison);
    std::set<std::string> without_place;
    for (const Object& object : wanted.objects()) {
        pg::check_for_interrupts();
        if (object.kind == Kind::table && has_no_place(comparison, object, true)) {
            without_place.insert(object.id);
        } else if (!without_place.contains(object.parent)) {
            provide(comparison, object);
        }
    }
    for (const Object& local : comparison.renamed.objects()) {
        if (local.name != here.find(local.id)->name) {
            found.coming_names[local.id] = local.name;
        }
    }
    found.changes = Ordering{comparison.changes}.run(wanted);
    return found;
}

} // namespace peersync::receive
