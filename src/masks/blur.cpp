#include "masks/blur.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <span>
#include <utility>

namespace peersync::masks {
namespace {

using std::chrono::days;
using std::chrono::seconds;

constexpr std::string_view decimal_digits = "0123456789";

/// Reads `before` and a number of so many digits off the front of `text`. Returns -1 if they are not there.
int take_field(std::string_view& text, std::string_view before, std::size_t digit_count) {
    const std::string_view field = text.substr(std::min(before.size(), text.size()), digit_count);
    if (!text.starts_with(before) || field.size() != digit_count ||
        field.find_first_not_of(decimal_digits) != std::string_view::npos) {
        return -1;
    }
    text.remove_prefix(before.size() + digit_count);
    int number = 0;
    std::from_chars(field.data(), field.data() + field.size(), number);
    return number;
}

/// Returns a factor from -1 to 1, which is negative where a larger value might pass the ceiling.
double direction_of(const Digest& key, std::string_view value, double largest_result, double ceiling) {
    const double direction = std::ldexp(static_cast<double>(keyed_number(key, value) >> 11U), -52) - 1;
    return largest_result < ceiling ? direction : -std::abs(direction);
}

} // namespace

// Time is cut into blocks of `limit + 1` units, from a start that the key decides, and each is shuffled.
std::int64_t shuffled_nearby(const Digest& key, std::int64_t moment, std::int64_t limit) {
    const std::int64_t size = limit + 1;
    const auto phase =
        static_cast<std::int64_t>(keyed_number(key, "phase") % static_cast<std::uint64_t>(size));
    const std::int64_t place = ((moment - phase) % size + size) % size;
    const std::int64_t start = moment - place;
    Digest block_key = key;
    for (std::uint64_t tweak = keyed_number(key, std::to_string(start));
         unsigned char& byte : std::span{block_key}.first(8)) {
        byte = static_cast<unsigned char>(std::exchange(tweak, tweak >> 8U));
    }
    // The result is near the value anyway, so a few rounds hide all that can be hidden.
    constexpr unsigned rounds = 4;
    return start + static_cast<std::int64_t>(Shuffle{block_key, static_cast<Wide>(size), rounds}.next(place));
}

std::optional<std::string> shifted(const Digest& key, std::string_view value, seconds limit) {
    constexpr int last_year = 30'000;
    const bool is_bc = value.ends_with(" BC");
    std::string_view rest = value.substr(0, value.size() - (is_bc ? 3 : 0));
    const int year = take_field(rest, "", std::clamp<std::size_t>(rest.find('-'), 4, 7));
    const int month = take_field(rest, "-", 2);
    const int day = take_field(rest, "-", 2);
    // Such a value stands for "never", and may have no room to move.
    if (value == "infinity" || value == "-infinity" || (year > last_year && day > 0 && rest.size() < 24)) {
        return std::string{value};
    }
    const auto date = std::chrono::year{is_bc ? 1 - year : year} / month / day;
    if (year < 1 || year > last_year || month < 0 || day < 0 || !date.ok()) {
        return std::nullopt;
    }
    std::chrono::sys_seconds moment = std::chrono::sys_days{date};
    std::string time;
    if (rest.empty() && limit >= days{1}) {
        moment = std::chrono::sys_days{days{
            shuffled_nearby(key, std::chrono::sys_days{date}.time_since_epoch().count(), limit / days{1})}};
    } else {
        const std::string_view separator = rest.starts_with('T') ? "T" : " ";
        const int hour = take_field(rest, separator, 2);
        const int minute = take_field(rest, ":", 2);
        const int second = take_field(rest, ":", 2);
        // What is left is a fraction of a second and a zone.
        if (hour < 0 || minute < 0 || second < 0 || rest.size() > 16 ||
            rest.find_first_not_of("0123456789.+-:Z") != std::string_view::npos) {
            return std::nullopt;
        }
        moment += seconds{hour * 3600 + minute * 60 + second};
        moment = std::chrono::sys_seconds{
            seconds{shuffled_nearby(key, moment.time_since_epoch().count(), limit.count())}};
        const std::chrono::hh_mm_ss clock{moment - std::chrono::floor<days>(moment)};
        time = fmt::format("{}{:02}:{:02}:{:02}{}", separator, clock.hours().count(), clock.minutes().count(),
                           clock.seconds().count(), rest);
    }
    const std::chrono::year_month_day moved{std::chrono::floor<days>(moment)};
    const int new_year = static_cast<int>(moved.year());
    return fmt::format("{:04}-{:02}-{:02}{}{}", new_year > 0 ? new_year : 1 - new_year,
                       static_cast<unsigned>(moved.month()), static_cast<unsigned>(moved.day()), time,
                       new_year > 0 ? "" : " BC");
}

std::optional<std::string> noisy_decimal(const Digest& key, std::string_view value, double fraction,
                                         double ceiling) {
    const std::string_view sign = value.substr(0, value.starts_with('-') ? 1 : 0);
    std::string digits{value.substr(sign.size())};
    const std::size_t point = digits.find('.');
    const std::size_t places = point == std::string::npos ? 0 : digits.size() - point - 1;
    if (places > 0) {
        digits.erase(point, 1);
    }
    if (digits.empty() || digits.find_first_not_of(decimal_digits) != std::string::npos) {
        return noisy_float(key, value, fraction, ceiling);
    }
    // The leading digits move, and any that a double cannot hold become zeros.
    digits.erase(0, std::min(digits.find_first_not_of('0'), digits.size() - 1));
    const std::size_t zeros = digits.size() - std::min<std::size_t>(digits.size(), 15);
    const std::int64_t leading = std::stoll(digits.substr(0, digits.size() - zeros));
    const double magnitude = static_cast<double>(leading + 1) *
                             std::pow(10.0, static_cast<double>(zeros) - static_cast<double>(places));
    // 1.5 and 1.50 move alike.
    const std::string identity = fmt::format("{}e{}", digits.substr(0, digits.find_last_not_of('0') + 1),
                                             std::ssize(digits) - static_cast<std::ptrdiff_t>(places));
    const double change = static_cast<double>(leading) * fraction *
                          direction_of(key, identity, magnitude * (1 + fraction), ceiling);
    digits = std::to_string(leading + static_cast<std::int64_t>(change)) + std::string(zeros, '0');
    if (places > 0) {
        digits.insert(0, places + 1 - std::min(places + 1, digits.size()), '0');
        digits.insert(digits.size() - places, 1, '.');
    }
    return std::string{sign} + digits;
}

std::optional<std::string> noisy_float(const Digest& key, std::string_view value, double fraction,
                                       double ceiling) {
    double number = 0;
    const auto [end, fault] = std::from_chars(value.data(), value.data() + value.size(), number);
    if (fault != std::errc{} || end != value.data() + value.size()) {
        return std::nullopt;
    }
    if (!std::isfinite(number)) {
        return std::string{value};
    }
    const double direction = direction_of(key, value, std::abs(number) * (1 + fraction), ceiling);
    return fmt::format("{}", number + number * fraction * direction);
}

std::string partial(std::string_view value, std::size_t first, std::size_t last) {
    const std::size_t length = character_count(value);
    if (length <= first + last) {
        first = last = 0;
    }
    std::string result;
    std::size_t position = 0;
    for (const char byte : value) {
        const bool starts_character = character_count({&byte, 1}) == 1;
        position += starts_character ? 1 : 0;
        if (position <= first || position > length - last) {
            result += byte;
        } else if (starts_character) {
            result += '*';
        }
    }
    return result;
}

} // namespace peersync::masks
