#include "wire/common/json.hpp"

#include "refusal.hpp"

#include <limits>

namespace peersync::wire {
namespace {

TEST(Json, IsWrittenCompactlyInTheOrderGiven) {
    const Json message = Json::object({{"z", true},
                                       {"n", std::numeric_limits<std::int64_t>::min()},
                                       {"text", "\"é\"\n"},
                                       {"absent", std::optional<int>{}},
                                       {"list", std::vector<std::string>{"a", ""}},
                                       {"inner", Json::object()}});
    EXPECT_EQ(
        message.dump(),
        R"({"z":true,"n":-9223372036854775808,"text":"\"é\"\n","absent":null,"list":["a",""],"inner":{}})");
}

TEST(Json, IsReadWithAByteOrderMarkAndSpacesAround) {
    const Json message = Json::parse("\uFEFF {\"n\": 9223372036854775807, \"list\": [\"\\u00e9\"]}\r\n");
    EXPECT_EQ(message["n"].integer(), std::numeric_limits<std::int64_t>::max());
    EXPECT_EQ(message["list"].strings(), std::vector<std::string>{"é"});
    EXPECT_EQ(message.members().at(1).first, "list");
}

TEST(Json, AnAbsentMemberReadsAsNull) {
    const Json message = Json::parse(R"({"nothing": null})");
    for (const char* key : {"nothing", "absent"}) {
        EXPECT_FALSE(message[key].flag());
        EXPECT_EQ(message[key].optional_integer(), std::nullopt);
        EXPECT_EQ(message[key].optional_string(), std::nullopt);
    }
}

TEST(Json, AMemberOutlivesItsMessage) {
    const Json member = Json::parse(R"({"a": ["kept"]})")["a"];
    EXPECT_EQ(member.dump(), R"(["kept"])");
}

TEST(Json, AValueOfAnotherKindIsRefusedByName) {
    const Json message = Json::parse(R"({"limit": 1.5, "tables": ["a", 2]})");
    EXPECT_EQ(error_from([&] { return message["limit"].integer(); }).message,
              R"("limit" must be a whole number)");
    EXPECT_EQ(error_from([&] { return message["tables"].strings(); }).message,
              R"("tables[1]" must be a string)");
    EXPECT_EQ(error_from([&] { return message["absent"]["deeper"]; }).message,
              R"("absent" must be an object)");
}

TEST(Json, MalformedTextIsAProtocolViolation) {
    for (const char* text : {"", "{", "{} {}", R"({"a":1,"a":2})", "9223372036854775808", R"("\u0000")",
                             R"("\ud800")", "\"\xFF\"", "\"\\"}) {
        EXPECT_EQ(error_from([&] { return Json::parse(text); }).reason, Reason::protocol_violation) << text;
    }
}

TEST(Json, AParseErrorDoesNotQuoteTheInput) {
    const Error error = error_from([] { return Json::parse(R"({"token": hunter})"); });
    EXPECT_EQ(error.message.find("hunter"), std::string::npos) << error.message;
}

TEST(Json, NestingIsLimitedButBracketsInStringsDoNotCount) {
    const auto nested = [](std::size_t depth) { return std::string(depth, '[') + std::string(depth, ']'); };
    EXPECT_TRUE(Json::parse(nested(64)).is_array());
    EXPECT_EQ(error_from([&] { return Json::parse(nested(65)); }).reason, Reason::protocol_violation);
    EXPECT_EQ(Json::parse("\"\\\"" + nested(100) + "\"").string(), "\"" + nested(100));
}

TEST(Json, TextThatIsNotUtf8IsNotSent) {
    EXPECT_EQ(error_from([] { return Json{"caf\xE9"}; }).reason, Reason::invalid_argument);
}

} // namespace
} // namespace peersync::wire
