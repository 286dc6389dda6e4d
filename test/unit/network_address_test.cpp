#include "net/io/address.hpp"

#include "refusal.hpp"

namespace peersync::net {
namespace {

std::string client_of(std::string_view socket_peer, std::string_view forwarded_for) {
    return text_of(client_behind(Address::parse(socket_peer).value(), forwarded_for,
                                 AddressRanges::parse("10.0.0.0/8, ::1")));
}

TEST(ClientBehind, AStrangersHeaderIsIgnored) {
    EXPECT_EQ(client_of("192.0.2.1", "10.0.0.1"), "192.0.2.1");
}

TEST(ClientBehind, OnlyHopsThatAProxyAddedCount) {
    EXPECT_EQ(client_of("10.0.0.1", "198.51.100.9, 192.0.2.1"), "192.0.2.1");
    EXPECT_EQ(client_of("::1", "198.51.100.9,192.0.2.1, 10.0.0.2"), "192.0.2.1");
    EXPECT_EQ(client_of("10.0.0.1", "192.0.2.1, unknown"), "10.0.0.1");
    EXPECT_EQ(client_of("10.0.0.1", ""), "10.0.0.1");
}

TEST(ClientBehind, PortsAndMappingAreDropped) {
    EXPECT_EQ(client_of("::ffff:10.0.0.1", "192.0.2.1:5000"), "192.0.2.1");
    EXPECT_EQ(client_of("10.0.0.1", "[2001:DB8::1]:5000"), "2001:db8::1");
    EXPECT_EQ(client_of("10.0.0.1", "::ffff:192.0.2.1"), "192.0.2.1");
}

TEST(AddressRanges, ABadEntryIsNamed) {
    EXPECT_EQ(error_from([] { return AddressRanges::parse("::1, proxy.example"); }).message,
              "\"proxy.example\" is no address or CIDR range");
}

TEST(Destination, LinkLocalIsRefusedInEverySpelling) {
    for (const char* host : {"169.254.0.1", "169.254.255.255", "::ffff:169.254.0.1", "::ffff:a9fe:1",
                             "fe80::1", "febf::1%eth0", "64:ff9b::a9fe:1"}) {
        EXPECT_EQ(error_from([&] { check_destination(host, true, true); }).reason,
                  Reason::destination_refused)
            << host;
    }
    for (const char* host : {"169.253.255.255", "169.255.0.0", "10.0.0.1", "fec0::1", "db.example.com"}) {
        EXPECT_NO_THROW(check_destination(host, true, false)) << host;
    }
}

TEST(Destination, PlainHttpStaysOnLoopbackUnlessAllowed) {
    for (const char* host : {"localhost", "127.8.0.1", "::1", "::ffff:127.0.0.1"}) {
        EXPECT_NO_THROW(check_destination(host, false, false)) << host;
    }
    for (const char* host : {"10.0.0.1", "127.example.com", "localhost.example.com"}) {
        EXPECT_EQ(error_from([&] { check_destination(host, false, false); }).reason,
                  Reason::destination_refused);
        EXPECT_NO_THROW(check_destination(host, false, true)) << host;
    }
}

} // namespace
} // namespace peersync::net
