#include "wire/common/url.hpp"

#include "base/error.hpp"

#include <gtest/gtest.h>

namespace peersync::wire {
namespace {

constexpr const char* pin = "-_-_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxw";

std::string refusal_of(std::string_view typed) {
    try {
        return "accepted as " + SiteUrl::parse(typed).text();
    } catch (const Error& error) {
        return error.message;
    }
}

TEST(SiteUrl, EveryWayToTypeOneAddressGivesOneText) {
    for (const char* typed :
         {"https://db.example.com/shop", " HTTPS://DB.Example.com:443/shop/\n", "db.example.com/shop",
          "https://db.example.com//shop/phoenix_kit/", "https://db.example.com/shop/phoenix_kit/sync",
          "https://db.example.com/shop/sync/api/status", "https://db.example.com/%73hop/sync/websocket"}) {
        EXPECT_EQ(SiteUrl::parse(typed).text(), "https://db.example.com/shop") << typed;
    }
}

TEST(SiteUrl, LoopbackWithoutASchemeIsPlain) {
    EXPECT_EQ(SiteUrl::parse("localhost:7432/shop").text(), "http://localhost:7432/shop");
    EXPECT_EQ(SiteUrl::parse("[0:0::1]:7432").text(), "http://[::1]:7432");
    EXPECT_EQ(SiteUrl::parse("127.example.com").text(), "https://127.example.com");
}

TEST(SiteUrl, AnyDatabaseNameSurvivesBeingTypedAgain) {
    const SiteUrl listener = SiteUrl::parse("http://127.0.0.1:7432");
    for (const char* name : {"Shop", "my shop", "a/b?c#d", "100%", "sync", "phoenix_kit", "größe"}) {
        const SiteUrl url = listener.with_database(name);
        EXPECT_EQ(SiteUrl::parse(url.text()), url) << name;
        EXPECT_EQ(percent_decoded(url.path.substr(1)), name);
    }
}

TEST(SiteUrl, ReadsAPinInOurFormAndInCurls) {
    const std::string site = "https://db.example.com:7432";
    for (const std::string& fragment :
         {std::string{"#pin="} + pin, std::string{"/ #"} + pin,
          std::string{"#sha256//+/+/AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxw="}}) {
        EXPECT_EQ(SiteUrl::parse(site + fragment).text_with_pin(), site + "#pin=" + pin) << fragment;
    }
}

TEST(SiteUrl, RefusalsNameTheCauseAndRepeatNothing) {
    const std::string prefix = "invalid site URL: ";
    EXPECT_EQ(refusal_of("ftp://example.com"), prefix + "it must start with https:// or http://");
    EXPECT_EQ(refusal_of(pin), prefix + "it must start with https:// or http://");
    EXPECT_EQ(refusal_of("https://"), prefix + "it names no host");
    EXPECT_EQ(refusal_of("https://me:pw@example.com"), prefix + "it must not hold a user name or a password");
    EXPECT_EQ(refusal_of("https://example.com:70000"), prefix + "its port is not a number from 1 to 65535");
    EXPECT_EQ(refusal_of("https://a\r\nb.com"), prefix + "its host has a character that no host name has");
    EXPECT_EQ(refusal_of("https://example.com?a=1"), prefix + "it must not have a query");
    EXPECT_EQ(refusal_of("https://example.com#pin=abc"),
              prefix + "what follows # is not a whole certificate pin");
    EXPECT_EQ(refusal_of(std::string{"http://example.com#"} + pin),
              prefix + "a certificate pin needs https://");
}

TEST(SiteUrl, RefusesWhatLibcurlWouldReadInASurprisingWay) {
    const std::string prefix = "invalid site URL: ";
    EXPECT_EQ(refusal_of("https:///shop"), prefix + "it names no host");
    EXPECT_EQ(refusal_of("file:///etc/passwd"), prefix + "it must start with https:// or http://");
    EXPECT_EQ(refusal_of("12345"), prefix + "it must start with https:// or http://");
    EXPECT_EQ(refusal_of("https://@example.com"), prefix + "it must not hold a user name or a password");
    EXPECT_EQ(refusal_of("https://example.com:0"), prefix + "its port is not a number from 1 to 65535");
    EXPECT_EQ(refusal_of("https://a%3Ab"), prefix + "its host has a character that no host name has");
    for (const char* address : {"jdbc:postgresql://db:5432/shop", "postgresql+psycopg2://u:p@db:5432/shop"}) {
        EXPECT_EQ(refusal_of(address),
                  prefix + "a server's address begins with postgresql://, and names no driver");
    }
    EXPECT_EQ(refusal_of("https://[fe80::1%eth0]"), prefix + "what is in brackets is no IPv6 address");
    EXPECT_EQ(refusal_of("https://2001:db8::1/shop"),
              prefix + "an IPv6 address goes in brackets, as in https://[2001:db8::1]:7432");
}

TEST(SiteUrl, NamesTheHostThatLibcurlWouldCall) {
    EXPECT_EQ(SiteUrl::parse("http://0x7f.1:7432/my shop").text(), "http://127.0.0.1:7432/my%20shop");
    EXPECT_EQ(SiteUrl::parse("localhost/shop").text(), "http://localhost/shop");
    EXPECT_EQ(SiteUrl::parse("localhost:443").text(), "http://localhost:443");
}

TEST(SiteUrl, WhatIsStoredReadsAsTheSame) {
    EXPECT_EQ(SiteUrl::parse("https://a/b/sync/api/c/phoenix_kit").text(), "https://a/b");
    EXPECT_EQ(refusal_of("https://a\uFEFF:443"),
              "invalid site URL: its host has a character that no host name has");
    EXPECT_EQ(refusal_of("https://a/" + std::string(1000, '{')), "invalid site URL: it is too long");
}

TEST(QueryParameter, IsDecoded) {
    EXPECT_EQ(query_parameter("vsn=2.0.0&password=a+b%26c%", "password"), "a b&c%");
    EXPECT_EQ(query_parameter("vsn=2.0.0&barcode=1", "code"), std::nullopt);
}

} // namespace
} // namespace peersync::wire
