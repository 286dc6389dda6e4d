#include "wire/stream/delta.hpp"

#include "net/io/limits.hpp"
#include "refusal.hpp"
#include "wire/stream/rounds.hpp"

#include <gmock/gmock.h>

#include <random>

namespace peersync::wire {
namespace {

using testing::UnorderedElementsAreArray;

std::vector<Digest> random_digests(std::size_t count, std::mt19937_64& random) {
    std::vector<Digest> digests(count);
    std::ranges::generate(digests, [&] { return Digest{random(), random()}; });
    return digests;
}

class DifferenceOfSize : public testing::TestWithParam<std::size_t> {};

TEST_P(DifferenceOfSize, IsEstimatedAndThenFoundExactly) {
    std::mt19937_64 random{GetParam()};
    const std::vector<Digest> shared = random_digests(5000, random);
    std::vector<Digest> only_ours = random_digests(GetParam() / 3, random);
    std::vector<Digest> only_theirs = random_digests(GetParam() - only_ours.size(), random);
    Summary ours;
    Summary theirs;
    for (const Digest& digest : shared) {
        ours.add(digest);
        theirs.add(digest);
    }
    std::ranges::for_each(only_ours, [&](const Digest& digest) { ours.add(digest); });
    std::ranges::for_each(only_theirs, [&](const Digest& digest) { theirs.add(digest); });

    const std::int64_t estimate = ours.estimate_difference(Summary::from_json(theirs.to_json()));
    EXPECT_NEAR(estimate, GetParam(), 0.2 * GetParam());

    Sketch sent{SketchShape::for_difference(estimate).width};
    for (const auto& digests : {shared, only_ours}) {
        std::ranges::for_each(digests, [&](const Digest& digest) { sent.add(digest); });
    }
    Sketch received = Sketch::from_bytes(sent.to_bytes());
    for (const auto& digests : {only_theirs, shared}) {
        std::ranges::for_each(digests, [&](const Digest& digest) { received.remove(digest); });
    }
    Difference found = std::move(received).decode().value();
    for (auto* digests : {&found.only_added, &found.only_removed, &only_ours, &only_theirs}) {
        std::ranges::sort(*digests);
    }
    EXPECT_TRUE(found.only_added == only_ours);
    EXPECT_TRUE(found.only_removed == only_theirs);
}

INSTANTIATE_TEST_SUITE_P(Sizes, DifferenceOfSize, testing::Values(0, 1, 2, 50, 1000, 30000));

TEST(Difference, EqualRowsCancelOneForOne) {
    const Digest digest{0x1234567890abcdef, 0xfedcba0987654321};
    Sketch sketch{SketchShape::for_difference(1).width};
    sketch.add(digest);
    sketch.add(digest);
    sketch.add(digest);
    sketch.remove(digest);
    EXPECT_FALSE(Sketch{sketch}.decode()) << "two copies of a digest cannot be told from a sum";
    sketch.remove(digest);
    EXPECT_THAT(std::move(sketch).decode().value().only_added, UnorderedElementsAreArray({digest}));
}

TEST(Difference, ASketchThatIsTooSmallSaysSo) {
    std::mt19937_64 random{1};
    Sketch sketch{SketchShape::for_difference(10).width};
    std::ranges::for_each(random_digests(2000, random), [&](const Digest& digest) { sketch.add(digest); });
    EXPECT_FALSE(std::move(sketch).decode());
}

TEST(Difference, ASketchThatNoDigestsCouldMakeEnds) {
    Sketch sketch{SketchShape::for_difference(0).width};
    sketch.add({1, 2});
    // With a digest in only one of its cells, taking it out puts it into the others, and so on for ever.
    std::string bytes = sketch.to_bytes();
    std::fill(bytes.begin() + static_cast<std::ptrdiff_t>(bytes.size() / 4), bytes.end(), '\0');
    EXPECT_FALSE(Sketch::from_bytes(bytes).decode());
}

TEST(Difference, TheLargestSketchFitsInARequest) {
    const SketchMessage message{.sketch = Sketch{Sketch::width_for_posting(Sketch::max_posted_difference)}};
    EXPECT_LT(message.to_json().dump().size() + 1000, net::max_body_bytes);
}

TEST(Difference, KeptSumsFollowChanges) {
    std::mt19937_64 random{2};
    const std::vector<Digest> digests = random_digests(3000, random);
    const std::size_t width = SketchShape::for_difference(1000).width;
    Summary kept_summary;
    Summary fresh_summary;
    Sketch kept{SketchShape::kept_width};
    Sketch fresh{width};
    for (const Digest& digest : digests) {
        kept_summary.add(digest);
        kept.add(digest);
    }
    for (const Digest& digest : digests) {
        digest.low % 3 == 0 ? kept_summary.remove(digest) : fresh_summary.add(digest);
        digest.low % 3 == 0 ? kept.remove(digest) : fresh.add(digest);
    }
    Sketch folded{width};
    folded.add(kept);
    EXPECT_TRUE(folded.to_bytes() == fresh.to_bytes());
    EXPECT_TRUE(Summary::from_bytes(kept_summary.to_bytes()).to_bytes() == fresh_summary.to_bytes());
}

TEST(Difference, ALargeOneIsFoundInSlices) {
    std::mt19937_64 random{3};
    const std::vector<Digest> digests = random_digests(800'000, random);
    const auto shape = SketchShape::for_difference(std::ssize(digests));
    ASSERT_EQ(shape.slices, 2);
    std::vector<Sketch> slices(shape.slices, Sketch{shape.width});
    std::ranges::for_each(digests, [&](const Digest& digest) { slices[shape.slice_of(digest)].add(digest); });
    std::size_t found = 0;
    for (Sketch& slice : slices) {
        found += std::move(slice).decode().value().only_added.size();
    }
    EXPECT_EQ(found, digests.size());
}

TEST(Difference, TheLargestPieceOfWishesPassesADefaultProxy) {
    constexpr std::size_t tables = 1000;
    Wishes piece{.wishes = {}, .is_last = false};
    for (std::size_t table = 0; table < tables; ++table) {
        piece.wishes.push_back({table, std::vector<Digest>(Wishes::max_digests / tables)});
    }
    EXPECT_LT(piece.to_json().dump().size() + 1000, 1 << 20);
    EXPECT_EQ(Wishes::from_json(piece.to_json(), tables).wishes.size(), tables);
    EXPECT_EQ(error_from([&] { Wishes::from_json(piece.to_json(), tables - 1); }).reason,
              Reason::protocol_violation);
    piece.wishes.pop_back();
    EXPECT_EQ(error_from([&] { Wishes::from_json(piece.to_json(), tables); }).reason,
              Reason::protocol_violation);
}

TEST(Difference, MalformedMessagesAreRefused) {
    const Json elsewhere =
        Summary{}.to_json().set("answer_route", "api/stream/answer/../../delete-connection");
    EXPECT_EQ(error_from([&] { SummaryMessage::from_json(elsewhere); }).reason, Reason::protocol_violation);
    EXPECT_EQ(error_from([] { Sketch::from_bytes("short"); }).reason, Reason::protocol_violation);
    EXPECT_EQ(error_from([] { verdict_from_bytes("D123"); }).reason, Reason::protocol_violation);
    EXPECT_EQ(error_from([] { Summary::from_bytes("short"); }).reason, Reason::protocol_violation);
    EXPECT_EQ(error_from([] { Estimates::from_json(Estimates{{-1}}.to_json(), 1); }).reason,
              Reason::protocol_violation);
    EXPECT_EQ(error_from([] { verdict_from_bytes(""); }).reason, Reason::protocol_violation);
}

} // namespace
} // namespace peersync::wire
