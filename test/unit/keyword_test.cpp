#include "policy/strategy.hpp"

#include "refusal.hpp"

namespace peersync::policy {
namespace {

TEST(Keyword, IsReadInAnyCaseWithSpacesAround) {
    EXPECT_EQ(parse_keyword<Strategy>("skip", "strategy"), Strategy::skip);
    EXPECT_EQ(parse_keyword<Strategy>(" OverWrite\n", "strategy"), Strategy::overwrite);
    EXPECT_EQ(parse_keyword<Strategy>("MIRROR", "strategy"), Strategy::mirror);
}

TEST(Keyword, IsWrittenInLowerCase) {
    EXPECT_EQ(keyword_of(Strategy::merge), "merge");
    EXPECT_EQ(keyword_of(Strategy::append), "append");
}

TEST(Keyword, AnUnknownOneGetsTheListOfValidOnes) {
    const Error error = error_from([] { return parse_keyword<Strategy>("over\nwrite", "strategy"); });
    EXPECT_EQ(error.reason, Reason::invalid_argument);
    EXPECT_EQ(error.message, "unknown strategy \"over?write\"");
    EXPECT_EQ(error.hint, "Use one of: skip, overwrite, merge, append, mirror.");
}

TEST(Keyword, NeitherAPrefixNorNothingIsEnough) {
    for (const char* typed : {"mirr", "", " "}) {
        EXPECT_EQ(error_from([&] { return parse_keyword<Strategy>(typed, "strategy"); }).reason,
                  Reason::invalid_argument);
    }
}

} // namespace
} // namespace peersync::policy
