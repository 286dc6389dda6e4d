#include "receive/plan/rights.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/catalog/privileges.hpp"

namespace peersync::receive {
namespace {

void require_privileges(Oid role, const TablePlan& plan, const ImportOptions& options) {
    const auto require = [&](bool holds, std::string_view privilege) {
        if (!holds) {
            throw Error{Reason::permission_denied, "permission denied for table \"{}\"", plan.label}
                .with_detail("{} needs {}.",
                             options.only_compares ? "sync_diff" : "Strategy " + keyword_of(options.strategy),
                             privilege)
                .with_hint("Grant it to role {}, or run this as the table's owner.",
                           pg::quoted(pg::role_name(role)));
        }
    };
    std::vector<AttrNumber> columns;
    for (const ColumnPlan& column : plan.columns) {
        if (!column.target.is_generated) {
            columns.push_back(column.target.number);
        }
    }
    using pg::Privilege;
    require(pg::may_use_schema_of(role, plan.target), "USAGE on its schema");
    if (options.only_compares) {
        return require(pg::has_privilege(role, plan.target, Privilege::select), "SELECT on it");
    }
    require(pg::has_privilege(role, plan.target, Privilege::insert, columns), "INSERT on it");
    if (options.strategy != Strategy::append) {
        require(pg::has_privilege(role, plan.target, Privilege::select), "SELECT on it");
    }
    if (options.updates_rows()) {
        require(pg::has_privilege(role, plan.target, Privilege::update, columns), "UPDATE on it");
    }
    if (options.strategy == Strategy::mirror) {
        require(pg::has_privilege(role, plan.target, Privilege::remove), "DELETE on it");
    }
}

} // namespace

Rights::Rights(const TablePlan& plan, const ImportOptions& options)
    : owner_{pg::owner_of(plan.target)}, can_become_owner_{pg::can_become(caller_, owner_)},
      code_role_{pg::least_among_owners(can_become_owner_ ? owner_ : caller_, plan.target)},
      confinement_{pg::can_become(code_role_, caller_) ? pg::Confinement::none : pg::Confinement::restricted},
      has_owners_rights_{pg::has_rights_of_owner(caller_, plan.target)},
      is_under_row_security_{pg::is_under_row_security(plan.target)},
      must_bypass_row_security_{code_role_ != caller_ && !is_under_row_security_ &&
                                pg::class_row(plan.target).relforcerowsecurity} {
    require_privileges(caller_, plan, options);
    if (options.fire_triggers == false && !has_owners_rights_) {
        throw Error{Reason::permission_denied, "only the owner of table \"{}\" may leave its triggers out",
                    plan.label}
            .with_hint("Leave fire_triggers unset, or run this as the table's owner.");
    }
    const bool restricted = confinement_ != pg::Confinement::none || InSecurityRestrictedOperation();
    triggers_ = {.firing = options.fire_triggers.value_or(!has_owners_rights_ && !options.only_compares)
                               ? pg::Firing::as_usual
                               : pg::Firing::as_replica,
                 .deferrable = restricted ? pg::Deferrable::held_back : pg::Deferrable::as_declared};
}

void Rights::require_for_statements(const TablePlan& plan, const ImportOptions& options) const {
    if (code_role_ == caller_) {
        return;
    }
    if (is_under_row_security_) {
        throw Error{Reason::permission_denied,
                    "cannot hold the rows for table \"{}\" to the policies of role {}", plan.label,
                    pg::quoted(pg::role_name(caller_))}
            .with_detail("The statements run as the table's owner.")
            .with_hint("Run this as role {}.", pg::quoted(pg::role_name(code_role_)));
    }
    require_privileges(code_role_, plan, options);
}

pg::ActingAs Rights::for_table_code() const {
    return {code_role_, confinement_};
}

pg::ActingAs Rights::for_statements() const {
    return {code_role_, must_bypass_row_security_ ? pg::Confinement::restricted_owner : confinement_};
}

pg::ActingAs Rights::for_reading() const {
    // Planning a query can run the functions of the table's indexes and checks.
    if (can_become_owner_ && !is_under_row_security_) {
        return {owner_, pg::Confinement::restricted_owner};
    }
    return {caller_, pg::Confinement::none};
}

} // namespace peersync::receive
