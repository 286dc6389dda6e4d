#include "wire/stream/rounds.hpp"

#include "base/error.hpp"
#include "wire/common/base64.hpp"

namespace peersync::wire {
namespace {

/// Each side holds a little for every table until its round is over.
constexpr std::size_t max_tables_in_round = 1000;

void require_answer(bool holds, std::string_view otherwise) {
    if (!holds) {
        throw Error{Reason::protocol_violation, "the answer to a comparison {}", otherwise};
    }
}

} // namespace

std::vector<std::size_t> round_from(std::span<const TableRequest> tables, std::size_t first) {
    const std::optional<std::int64_t> round = tables[first].comparison.value().round;
    std::vector<std::size_t> positions;
    for (std::size_t i = first; i < tables.size() && positions.size() < max_tables_in_round; ++i) {
        if (const auto& comparison = tables[i].comparison) {
            if (comparison->round != round) {
                break;
            }
            positions.push_back(i);
        }
    }
    return positions;
}

Estimates Estimates::from_json(const Json& json, std::size_t tables) {
    Estimates estimates;
    for (const Json& difference : json["differences"].elements()) {
        require_answer(estimates.differences.emplace_back(difference.optional_integer()).value_or(0) >= 0,
                       "has a negative difference");
    }
    require_answer(estimates.differences.size() == tables, "is for other tables");
    return estimates;
}

Json Estimates::to_json() const {
    return Json::object({{"differences", differences}});
}

bool is_worth_a_sketch(std::int64_t difference, std::int64_t rows) {
    constexpr std::int64_t always_worth_it = 1000;
    return difference <= std::max(rows, always_worth_it);
}

Wishes Wishes::from_json(const Json& json, std::size_t tables) {
    Wishes piece{.wishes = {}, .is_last = json["last"].boolean()};
    std::size_t digests = 0;
    for (const Json& member : json["wishes"].elements()) {
        Wish& wish = piece.wishes.emplace_back(Wish{static_cast<std::size_t>(member["table"].integer()), {}});
        require_answer(wish.table < tables, "is for other tables");
        if (const std::optional<std::string> text = member["digests"].optional_string()) {
            const std::optional<std::string> bytes = from_base64(*text);
            require_answer(bytes.has_value(), "has digests that are not in base64");
            digests += wish.digests.emplace(digests_from_bytes(bytes.value_or(""))).size();
        }
    }
    require_answer(digests <= max_digests && (piece.is_last || digests == max_digests),
                   "comes in the wrong pieces");
    return piece;
}

Json Wishes::to_json() const {
    Json list = Json::array();
    for (const auto& [table, digests] : wishes) {
        list.push_back(
            Json::object({{"table", static_cast<std::int64_t>(table)},
                          {"digests", digests ? Json{to_base64(digests_to_bytes(*digests))} : Json{}}}));
    }
    return Json::object({{"wishes", list}, {"last", is_last}});
}

} // namespace peersync::wire
