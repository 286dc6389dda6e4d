#include "wire/common/json_text.hpp"

#include "refusal.hpp"

namespace peersync::wire {
namespace {

TEST(JsonText, PartsKeepEveryDigitAndSpace) {
    const JsonText text{R"( {"a,\"": [1.10000000000000000001, {"b": "]"}], "c" : { "d" :1 }} )"};
    EXPECT_EQ(text["a,\""].elements().at(0).raw(), "1.10000000000000000001");
    EXPECT_EQ(text["a,\""].elements().at(1)["b"].string(), "]");
    EXPECT_EQ(text["c"].raw(), R"({ "d" :1 })");
    EXPECT_TRUE(text["absent"].is_null());
    EXPECT_TRUE(JsonText{"[ ]"}.elements().empty());
}

TEST(JsonText, AStringMayHoldNul) {
    EXPECT_EQ(JsonText{R"("\u0000\\u0000\ud83d\ude00\u0000")"}.string(),
              std::string(1, '\0') + "\\u0000\U0001F600" + '\0');
}

TEST(JsonText, WhatIsCutOrOfAnotherShapeIsRefused) {
    for (const char* text : {"[1,", "[1,]", "[[1]", "[1]]", "[\"a]", R"(["a\"])", "{}", "null"}) {
        EXPECT_EQ(error_from([&] { return JsonText{text}.elements(); }).reason, Reason::protocol_violation)
            << text;
    }
    for (const char* text : {"{1:2}", "{\"a\"}", "{\"a\":}"}) {
        EXPECT_EQ(error_from([&] { return JsonText{text}.members(); }).reason, Reason::protocol_violation)
            << text;
    }
}

} // namespace
} // namespace peersync::wire
