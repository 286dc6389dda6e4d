#include "masks/masker.hpp"

#include <gtest/gtest.h>

namespace peersync::masks {
namespace {

std::string with_mask(std::string_view stored, std::string_view value) {
    return Masker{mask_from_json(wire::Json::parse(stored)), "0123456789abcdef"}(value);
}

// Receivers store these values. If one changed, every row of their copies would.
TEST(JsonPath, ThePathToAKeyKeepsItsBlanks) {
    for (const std::string key : {"mail\u00A0", "\u00A0mail", "mail "}) {
        EXPECT_EQ(masks::JsonPath::parse('$' + masks::step_to(key)).steps.at(0).name, key);
    }
}

TEST(Masker, NeverChanges) {
    const std::vector<std::string> results{with_mask(R"("first_name")", "Ada"),
                                           with_mask(R"("last_name")", "Lovelace"),
                                           with_mask(R"("full_name")", "Ada Lovelace"),
                                           with_mask(R"("street")", "1 Main Street"),
                                           with_mask(R"("city")", "London"),
                                           with_mask(R"("company")", "Engines Ltd"),
                                           with_mask(R"("text")", "A note of some length."),
                                           with_mask(R"("card")", "4111 1111 1111 1111"),
                                           with_mask(R"("ip")", "192.0.2.7"),
                                           with_mask(R"({"shift": "90 days"})", "2024-02-29"),
                                           with_mask(R"({"noise": 0.1})", "100.00"),
                                           with_mask(R"({"partial": [0, 4]})", "555-0100")};
    EXPECT_EQ(joined(results, "|"),
              "Sofie|Claesen|Sofie Claesen|618 Timber Road|Kelbury|Slate Finance Corp|Warm farewell. Gentle.|"
              "4162 2940 2396 0706|150.124.147.50|2024-03-16|94.46|****0100");
}

TEST(Masker, HashesTextOfAnotherForm) {
    for (const char* mask : {R"("card")", R"("ip")", R"({"shift": "9 days"})", R"({"noise": 0.1})"}) {
        EXPECT_EQ(with_mask(mask, "ask Ada for it"), with_mask(R"("hash")", "ask Ada for it")) << mask;
    }
}

} // namespace
} // namespace peersync::masks
