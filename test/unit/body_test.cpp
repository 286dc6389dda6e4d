#include "wire/common/body.hpp"

#include "refusal.hpp"

namespace peersync::wire {
namespace {

TEST(Body, NoChangedBitGivesOtherMembers) {
    const std::string text = with_checksum(Json::object({{"binary", true}, {"name", "a"}}));
    EXPECT_EQ(parse_request(text)["name"].string(), "a");
    for (std::size_t bit = 0; bit < 8 * text.size(); ++bit) {
        std::string changed = text;
        changed[bit / 8] = static_cast<char>(changed[bit / 8] ^ (1U << (bit % 8)));
        try {
            const Json json = parse_answer(changed);
            EXPECT_TRUE(json["binary"].flag() && json["name"].optional_string() == "a") << changed;
        } catch (const Error& error) {
            EXPECT_EQ(error.reason, Reason::protocol_violation);
        }
    }
}

TEST(Body, NeedsNoChecksum) {
    EXPECT_EQ(parse_request(R"({"a":1})")["a"].integer(), 1);
}

} // namespace
} // namespace peersync::wire
