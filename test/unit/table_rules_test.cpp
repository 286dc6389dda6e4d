#include "policy/table_rules.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

Catalog catalog() {
    Catalog relations;
    const auto add = [&](RelationId id, TableName name, std::vector<RelationId> ancestors = {}) -> Relation& {
        return relations[id] = {.id = id, .name = std::move(name), .ancestors = std::move(ancestors)};
    };
    add(1, {"public", "users"});
    add(2, {"public", "Users"});
    add(3, {"hr", "users"});
    add(4, {"public", "users_view"}).only_by_name = true;
    add(5, {"public", "log"});
    add(6, {"old", "y2025"}, {5});
    add(7, {"old", "january"}, {6, 5});
    return relations;
}

std::string served(std::vector<std::string> allowed, std::vector<std::string> excluded = {},
                   const TableBindings& bindings = {}) {
    TableLists lists;
    lists.allowed = std::move(allowed);
    lists.excluded = std::move(excluded);
    const TableRules rules{lists, catalog(), bindings};
    std::vector<std::string> names;
    for (const auto& [id, relation] : catalog()) {
        if (rules.allows(id)) {
            names.push_back(relation.name.schema + '.' + relation.name.name);
        }
    }
    return joined(names, " ");
}

TEST(TableRules, AnAllowedNameIsReadNarrowly) {
    EXPECT_EQ(served({}), "");
    EXPECT_EQ(served({"users"}), "public.users");
    EXPECT_EQ(served({"Users"}), "public.Users");
    EXPECT_EQ(served({"USERS"}), "public.users");
    EXPECT_EQ(served({"january"}), "");
    EXPECT_EQ(served({"*.users"}), "public.users hr.users");
}

TEST(TableRules, AViewIsOpenedOnlyByItsName) {
    EXPECT_EQ(served({"users*"}), "public.users");
    EXPECT_EQ(served({"users_view"}), "public.users_view");
}

TEST(TableRules, AnExcludedNameIsReadBroadlyAndWins) {
    EXPECT_EQ(served({"*", "users"}, {"\"USERS\"", "log"}), "");
    EXPECT_EQ(served({"*"}, {"public.users", "y2025"}), "hr.users public.log");
}

TEST(TableRules, ABindingHidesATableWhateverItsName) {
    EXPECT_EQ(served({"log", "old.*"}, {"archive"}, {{"archive", {6}}}), "public.log");
    EXPECT_EQ(served({"old.*"}, {}, {{"archive", {6}}}), "old.y2025 old.january");
}

} // namespace
} // namespace peersync::policy
