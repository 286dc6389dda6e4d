#include "wire/common/invite.hpp"

#include "base/error.hpp"

#include <gtest/gtest.h>

namespace peersync::wire {
namespace {

Invite sample(Invite::Kind kind = Invite::Kind::token) {
    return {
        SiteUrl::parse("https://db.example.com:7432/shop#pin=-_-_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxw"),
        kind, "the-secret"};
}

TEST(Invite, CarriesUrlPinAndSecret) {
    for (const auto kind : {Invite::Kind::token, Invite::Kind::code}) {
        EXPECT_EQ(Invite::parse(sample(kind).text()), sample(kind));
    }
}

TEST(Invite, SurvivesBeingWrappedAndQuoted) {
    std::string pasted = sample().text();
    pasted.insert(80, "+\n ");
    pasted.insert(40, "\r\n> ");
    pasted.insert(4, "\u00A0");
    EXPECT_EQ(Invite::parse(" \u201C" + pasted + "\u201D\n"), sample());
}

TEST(Invite, EveryCutIsNamedAsSuch) {
    const std::string whole = sample().text();
    for (std::size_t length = whole.find('_') + 1; length < whole.size(); ++length) {
        try {
            Invite::parse(whole.substr(0, length));
            ADD_FAILURE() << "accepted at length " << length;
        } catch (const Error& error) {
            EXPECT_EQ(error.message, "the invite is cut short or mistyped");
        }
    }
}

TEST(Invite, IsFoundInPsqlsOutput) {
    const std::string invite = sample().text();
    for (const std::string& pasted : {" invite \n--------\n " + invite + "\n(1 row)\n",
                                      "-[ RECORD 1 ]\ninvite | " + invite + "\nstatus | active"}) {
        EXPECT_EQ(Invite::parse(pasted).text(), invite);
    }
}

TEST(Invite, AUrlIsNone) {
    EXPECT_FALSE(Invite::resembles("https://example.com/peersync1_db"));
    EXPECT_FALSE(Invite::resembles("https://peersync1.example.com"));
    EXPECT_THROW(Invite::parse("https://peersync1.example.com"), Error);
}

} // namespace
} // namespace peersync::wire
