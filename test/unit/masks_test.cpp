#include "policy/masks.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

constexpr RelationId users = 1;
constexpr RelationId partition = 2;

/// The entry that decides a column of `crm.users`, or of its partition.
std::string winner(const std::map<std::string, MaskKind>& kinds, const std::string& column,
                   RelationId table = users, const ColumnBindings& bindings = {}) {
    const Catalog catalog{{users, {.id = users, .name = {"crm", "users"}, .ancestors = {}}},
                          {partition, {.id = partition, .name = {"crm", "old"}, .ancestors = {users}}}};
    std::map<std::string, Mask> masks;
    for (const auto& [entry, kind] : kinds) {
        masks[entry] = {.kind = kind};
    }
    const MaskRules rules{masks, catalog, {}, bindings};
    const MaskRule* rule = rules.rule_for(table, column);
    return rule == nullptr ? "none" : rule->pattern.table.text;
}

TEST(Masks, TheMostSpecificWins) {
    std::map<std::string, MaskKind> masks;
    for (const char* entry :
         {"*.*", "u*.*", "users.*", "crm.users.*", "*.e*", "*.email", "users.email", "crm.users.email"}) {
        masks[entry] = masks.size() % 2 == 0 ? MaskKind::keep : MaskKind::null;
        EXPECT_EQ(winner(masks, "email"), entry);
    }
}

TEST(Masks, ATieGoesToTheOneThatShowsLess) {
    EXPECT_EQ(winner({{"users.e*", MaskKind::keep}, {"users.*l", MaskKind::hash}}, "email"), "users.*l");
    EXPECT_EQ(winner({{"users.e*", MaskKind::omit}, {"users.*l", MaskKind::hash}}, "email"), "users.e*");
}

TEST(Masks, AnEntryIsReadBroadly) {
    EXPECT_EQ(winner({{"USERS.email", MaskKind::null}}, "EMail", partition), "USERS.email");
    EXPECT_EQ(winner({{"public.users.email", MaskKind::null}}, "email"), "none");
}

TEST(Masks, ARenamedColumnKeepsItsMask) {
    const std::map<std::string, MaskKind> masks{{"*.ssn", MaskKind::null}, {"users.id", MaskKind::keep}};
    EXPECT_EQ(winner(masks, "id", users, {{{users, "id"}, "*.ssn"}}), "*.ssn");
}

} // namespace
} // namespace peersync::policy
