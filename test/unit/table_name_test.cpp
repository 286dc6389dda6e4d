#include "policy/table_name.hpp"

#include "refusal.hpp"

namespace peersync::policy {
namespace {

using Names = std::vector<std::string>;

Names tables_meant_by(std::string_view typed) {
    const std::vector<TableName> tables{{"public", "users"},
                                        {"public", "Users"},
                                        {"public", "Invoice"},
                                        {"public", "film"},
                                        {"public", "film_actor"},
                                        {"public", "a*"},
                                        {"public", "aba"},
                                        {"sales", "users"},
                                        {"sales", "orders"},
                                        {"sales", "film_rights"},
                                        {"sales", "log"},
                                        {"Old Sales", "log"},
                                        {"Old Sales", "it's \"Q1\", v2.0"}};
    Names names;
    for (const std::size_t position : find_tables(TablePattern::parse(typed), tables)) {
        names.push_back(tables[position].schema + "/" + tables[position].name);
    }
    return names;
}

TEST(TableName, AnExactMatchWinsThenSqlFoldingThenAnyCase) {
    EXPECT_EQ(tables_meant_by("Users"), Names{"public/Users"});
    EXPECT_EQ(tables_meant_by("USERS"), Names{"public/users"});
    EXPECT_EQ(tables_meant_by("invoice"), Names{"public/Invoice"});
}

TEST(TableName, QuotesAskForTheExactName) {
    EXPECT_EQ(tables_meant_by(R"("Users")"), Names{"public/Users"});
    EXPECT_EQ(tables_meant_by(R"("invoice")"), Names{});
    EXPECT_EQ(tables_meant_by(R"("a*")"), Names{"public/a*"});
    EXPECT_EQ(tables_meant_by(R"( "Old Sales" . "it's ""Q1"", v2.0" )"),
              Names{"Old Sales/it's \"Q1\", v2.0"});
}

TEST(TableName, ABareNameIsLookedUpInPublicFirst) {
    EXPECT_EQ(tables_meant_by("users"), Names{"public/users"});
    EXPECT_EQ(tables_meant_by("orders"), Names{"sales/orders"});
    EXPECT_EQ(tables_meant_by("SALES.users"), Names{"sales/users"});
    EXPECT_EQ(tables_meant_by("public.orders"), Names{});
}

TEST(TableName, TwoCandidatesAreAnErrorThatNamesBoth) {
    const Error error = error_from([] { return tables_meant_by("log"); });
    EXPECT_EQ(error.reason, Reason::ambiguous_table);
    EXPECT_EQ(error.message, R"(table name "log" could mean "sales.log" or "Old Sales.log")");
}

TEST(TableName, WildcardsStandForAnyText) {
    EXPECT_EQ(tables_meant_by("film*"), (Names{"public/film", "public/film_actor"}));
    EXPECT_EQ(tables_meant_by("*.f*_*s"), Names{"sales/film_rights"});
    EXPECT_EQ(tables_meant_by("sales.*").size(), 4U);
    EXPECT_EQ(tables_meant_by("*").size(), 13U);
}

TEST(TableName, ThePiecesOfAPatternDoNotOverlap) {
    EXPECT_EQ(tables_meant_by("ab*a"), Names{"public/aba"});
    EXPECT_EQ(tables_meant_by("ab*ba"), Names{});
}

TEST(TableName, LikePatternsAreOrdinaryCharacters) {
    EXPECT_EQ(tables_meant_by("fil_"), Names{});
    EXPECT_EQ(tables_meant_by("film%"), Names{});
}

TEST(TableName, AMalformedOneIsRefusedWithExamples) {
    for (const char* typed : {"", "a.", ".a", R"("")", R"("open)", "db.schema.table"}) {
        const Error error = error_from([&] { return TablePattern::parse(typed); });
        EXPECT_EQ(error.reason, Reason::invalid_argument) << typed;
        EXPECT_NE(error.hint.find("sales.orders"), std::string::npos) << typed;
    }
}

TEST(NameList, MayBeACommaListOrAnArrayAsText) {
    EXPECT_EQ(split_name_list(R"( a, "b,c" ,, d.e, )"), (Names{"a", R"("b,c")", "d.e"}));
    EXPECT_EQ(split_name_list("{a, b*}"), (Names{"a", "b*"}));
    EXPECT_EQ(split_name_list("{}"), Names{});
}

TEST(NameList, ReadsQuotedNamesAsPostgresPrintsThemInAnArray) {
    EXPECT_EQ(split_name_list(R"({"\"Odd\"","sales.\"Odd\""})"), (Names{R"("Odd")", R"(sales."Odd")"}));
}

TEST(NameList, KeepsACommaInsideAQuotedNameOfAPrintedArray) {
    EXPECT_EQ(split_name_list(R"({"\"a,b\"",c})"), (Names{R"("a,b")", "c"}));
}

TEST(NameList, EachElementOfAnArrayMayBeAList) {
    const std::vector<TablePattern> patterns = parse_table_patterns({"a, b", "{c}"});
    ASSERT_EQ(patterns.size(), 3U);
    EXPECT_EQ(patterns[1].text, "b");
    EXPECT_EQ(patterns[2].text, "c");
}

} // namespace
} // namespace peersync::policy
