#include "receive/write/pass.hpp"

#include "store/history/progress.hpp"

#include <algorithm>

namespace peersync::receive {

Pass::Pass(const std::vector<TableImport*>& tables, const std::vector<tables::Reference>& references,
           PassMode mode)
    : tables_{tables}, mode_{mode}, rejected_before_{count_rejected()} {
    for (const tables::Reference& reference : references) {
        ReferenceCheck& check = checks_.emplace_back(reference, tables, mode.is_rehearsal);
        for (const tables::ReferenceEnd* end : {&reference.child, &reference.parent}) {
            for (const Oid part : end->parts) {
                checks_by_part_.emplace(part, &check);
            }
        }
    }
}

void Pass::over(std::size_t table, const std::function<void(TablePass&)>& apply) {
    TableImport& import = *tables_[table];
    store::Progress::turn_to(table, store::Phase::waiting);
    std::set<ReferenceCheck*> checks;
    for (const Oid part : import.plan.parts) {
        const auto [first, last] = checks_by_part_.equal_range(part);
        std::for_each(first, last, [&](const auto& entry) { checks.insert(entry.second); });
    }
    std::vector<ReferenceCheck::Watch> watches;
    for (ReferenceCheck* check : checks) {
        std::ranges::move(check->watches_for(table), std::back_inserter(watches));
    }
    const bool holds_triggers =
        !mode_.is_rehearsal &&
        pg::FiringTriggers{import.plan.target, import.rights.triggers()}.any_is_held_back;
    TablePass pass{import, mode_, std::move(watches),
                   holds_triggers ? &held_triggers_.emplace_back(import) : nullptr};
    apply(pass);
    import.counts = pass.finish();
}

bool Pass::finish() {
    const auto is_clean = [&] { return count_rejected() == rejected_before_; };
    if (!is_clean()) {
        return false;
    }
    store::Progress::enter(store::Phase::checking);
    std::ranges::for_each(checks_, &ReferenceCheck::verify);
    if (is_clean()) {
        std::ranges::for_each(held_triggers_, &HeldTriggers::fire);
    }
    return is_clean();
}

std::int64_t Pass::count_rejected() const {
    std::int64_t count = 0;
    for (const TableImport* table : tables_) {
        count += table->rejections.count();
    }
    return count;
}

} // namespace peersync::receive
