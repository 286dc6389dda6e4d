#include "receive/plan/rights.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/privileges.hpp"

namespace peersync::receive {
namespace {

void require_privileges(const TablePlan& plan, const ImportOptions& options) {
    const Oid caller = GetUserId();
    const auto require = [&](bool holds, std::string_view privilege) {
        if (!holds) {
            throw Error{Reason::permission_denied, "permission denied for table \"{}\"", plan.label}
                .with_detail("Strategy {} needs {}.", keyword_of(options.strategy), privilege)
                .with_hint("Grant it to role {}, or run this as the table's owner.",
                           pg::quoted(pg::role_name(caller)));
        }
    };
    std::vector<AttrNumber> columns;
    for (const ColumnPlan& column : plan.columns) {
        if (!column.target.is_generated) {
            columns.push_back(column.target.number);
        }
    }
    using pg::Privilege;
    require(pg::may_use_schema_of(caller, plan.target), "USAGE on its schema");
    require(pg::has_privilege(caller, plan.target, Privilege::insert, columns), "INSERT on it");
    if (options.strategy != Strategy::append) {
        require(pg::has_privilege(caller, plan.target, Privilege::select), "SELECT on it");
    }
    if (options.updates_rows()) {
        require(pg::has_privilege(caller, plan.target, Privilege::update, columns), "UPDATE on it");
    }
    if (options.strategy == Strategy::mirror) {
        require(pg::has_privilege(caller, plan.target, Privilege::remove), "DELETE on it");
    }
}

} // namespace

Rights::Rights(const TablePlan& plan, const ImportOptions& options)
    : owner_{pg::owner_of(plan.target)}, can_become_owner_{pg::can_become(caller_, owner_)},
      code_role_{pg::least_among_owners(can_become_owner_ ? owner_ : caller_, plan.target)},
      confinement_{pg::can_become(code_role_, caller_) ? pg::Confinement::none : pg::Confinement::restricted},
      has_owners_rights_{pg::has_rights_of_owner(caller_, plan.target)},
      is_under_row_security_{pg::is_under_row_security(plan.target)},
      may_block_writers_{pg::has_privilege(caller_, plan.target, pg::Privilege::update) ||
                         pg::has_privilege(caller_, plan.target, pg::Privilege::remove) ||
                         options.updates_rows()} {
    require_privileges(plan, options);
    if (options.fire_triggers == false && !has_owners_rights_) {
        throw Error{Reason::permission_denied, "only the owner of table \"{}\" may leave its triggers out",
                    plan.label}
            .with_hint("Leave fire_triggers unset, or run this as the table's owner.");
    }
    const bool restricted = confinement_ != pg::Confinement::none || InSecurityRestrictedOperation();
    triggers_ = {.firing = options.fire_triggers.value_or(!has_owners_rights_) ? pg::Firing::as_usual
                                                                               : pg::Firing::as_replica,
                 .deferrable = restricted ? pg::Deferrable::held_back : pg::Deferrable::as_declared};
}

pg::ActingAs Rights::for_table_code() const {
    return {code_role_, confinement_};
}

pg::ActingAs Rights::for_reading() const {
    // Planning a query can run the functions of the table's indexes and checks.
    if (can_become_owner_ && !is_under_row_security_) {
        return {owner_, pg::Confinement::restricted_owner};
    }
    return {caller_, pg::Confinement::none};
}

} // namespace peersync::receive
