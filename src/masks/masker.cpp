#include "masks/masker.hpp"

#include "masks/blur.hpp"
#include "masks/fake_words.hpp"
#include "masks/pseudonym.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>

namespace peersync::masks {
namespace {

using policy::Mask;
using policy::MaskKind;
using wire::Json;

/// Reads `90 days` or the like, as the setting stores it.
double seconds_in(const std::string& span) {
    const double unit = span.ends_with("days")      ? 86'400
                        : span.ends_with("hours")   ? 3600
                        : span.ends_with("minutes") ? 60
                                                    : 1;
    return static_cast<double>(std::stoll(span)) * unit;
}

bool works_on(MaskKind kind, const ValueType& type) {
    const auto is_any_of = [&](std::initializer_list<ValueKind> kinds) {
        return type.kind == ValueKind::text || std::ranges::count(kinds, type.kind) > 0;
    };
    switch (kind) {
    case MaskKind::hash: return is_any_of({ValueKind::integer, ValueKind::uuid, ValueKind::bytes});
    case MaskKind::phone: return is_any_of({ValueKind::integer});
    case MaskKind::card: return is_any_of({}) || (type.kind == ValueKind::integer && type.ceiling > 1e18);
    case MaskKind::ip: return is_any_of({ValueKind::inet, ValueKind::cidr});
    case MaskKind::shift: return is_any_of({ValueKind::date, ValueKind::timestamp});
    case MaskKind::noise: return is_any_of({ValueKind::integer, ValueKind::decimal, ValueKind::floating});
    case MaskKind::json: return type.kind == ValueKind::json;
    default: return is_any_of({});
    }
}

std::size_t least_length_of(MaskKind kind, bool is_unique) {
    switch (kind) {
    case MaskKind::email: return least_length(Pseudonym::email, is_unique);
    case MaskKind::name: return least_length(Pseudonym::name, is_unique);
    case MaskKind::ip: return std::string_view{"255.255.255.255"}.size();
    default: return 1;
    }
}

using MakeWords = std::string (*)(const Digest&, std::string_view);

MakeWords maker_of_words(MaskKind kind) {
    switch (kind) {
    case MaskKind::first_name: return first_name;
    case MaskKind::last_name: return last_name;
    case MaskKind::full_name: return full_name;
    case MaskKind::street: return street;
    case MaskKind::city: return city;
    case MaskKind::company: return company;
    case MaskKind::text: return prose;
    default: return nullptr;
    }
}

} // namespace

std::string text_of_scalar(wire::JsonText scalar) {
    try {
        return scalar.is_string() ? scalar.string() : std::string{scalar.raw()};
    } catch (const Error&) {
        return std::string{scalar.raw()};
    }
}

Mask mask_from_json(const Json& stored) {
    const auto [word, argument] =
        stored.is_object() ? stored.members().at(0) : Json::Member{stored.string(), ""};
    return {.kind = parse_keyword<MaskKind>(word, "mask"),
            .text = argument.is_string() ? argument.string() : argument.dump()};
}

bool keeps_values_apart(MaskKind kind) {
    constexpr std::array kinds{MaskKind::hash, MaskKind::email, MaskKind::name, MaskKind::phone,
                               MaskKind::card, MaskKind::ip,    MaskKind::shift};
    return std::ranges::count(kinds, kind) > 0;
}

void require_fit(const Mask& mask, const ValueType& type, std::string_view type_name, bool is_unique) {
    const std::string word = keyword_of(mask.kind);
    if (!works_on(mask.kind, type)) {
        throw Error{Reason::type_mismatch, "{} does not work on type {}", word, type_name}.with_hint(
            "{}", type.kind == ValueKind::json
                      ? R"(Mask the values in it, as with {"json": {"$.mail": "email"}}.)"
                      : R"(Use "null", {"constant": ...} or {"sql": ...}.)");
    }
    if (const std::size_t needed = least_length_of(mask.kind, is_unique); type.max_length < needed) {
        throw Error{Reason::type_mismatch, "{} needs {} characters{}", word, needed,
                    is_unique && mask.kind != MaskKind::ip ? " to stay unique" : ""}
            .with_hint("Use \"hash\", which fits any length.");
    }
    if (mask.kind == MaskKind::shift && type.kind == ValueKind::date && seconds_in(mask.text) < 86'400) {
        throw Error{Reason::type_mismatch, "a shift of {} cannot move a date", mask.text}.with_hint(
            "Shift it by a day or more.");
    }
}

bool is_alike_in(const Mask& mask, const ValueType& one, const ValueType& other) {
    if (one.kind != other.kind) {
        return false;
    }
    if (mask.kind == MaskKind::text || mask.kind == MaskKind::partial || one.kind != ValueKind::text) {
        return true;
    }
    if (maker_of_words(mask.kind) != nullptr) {
        return std::min(one.max_length, longest_fake_words) == std::min(other.max_length, longest_fake_words);
    }
    // The others hash a value that is not ASCII, and cut the hash to fit.
    const Masker masker{mask, "any key will do here"};
    return masker("é", one) == masker("é", other);
}

Masker::Masker(const Mask& mask, std::string_view key)
    : mask_{mask}, key_{key}, choice_key_{digest_of(key, "choice", "")} {
    if (mask.kind == MaskKind::shift) {
        amounts_[0] = std::clamp(seconds_in(mask.text), 1.0, longest_shift_seconds);
    } else if (mask.kind == MaskKind::noise) {
        std::from_chars(mask.text.data(), mask.text.data() + mask.text.size(), amounts_[0]);
        amounts_[0] = std::fmin(std::fabs(amounts_[0]), 1);
    } else if (mask.kind == MaskKind::partial) {
        const std::vector<Json> counts = Json::parse(mask.text).elements();
        for (std::size_t i = 0; i < amounts_.size(); ++i) {
            amounts_.at(i) = std::clamp(static_cast<double>(counts.at(i).integer()), 0.0, 1e9);
        }
    } else if (mask.kind == MaskKind::json) {
        std::vector<Json::Member> entries = Json::parse(mask.text).members();
        std::ranges::sort(entries, {}, [](const Json::Member& entry) {
            return std::tuple{JsonPath::parse(entry.first).vagueness(), mask_from_json(entry.second).kind,
                              entry.first};
        });
        for (const auto& [path, inner] : entries) {
            paths_.push_back(JsonPath::parse(path));
            path_maskers_.emplace_back(mask_from_json(inner), key);
        }
    }
}

std::string Masker::operator()(std::string_view value, const ValueType& type) const {
    if (const MakeWords make = maker_of_words(mask_.kind)) {
        return value.empty() ? "" : std::string{trimmed(make(choice_key_, value).substr(0, type.max_length))};
    }
    std::optional<std::string> result = by_own_rule(value, type);
    const bool fits =
        result && (result->size() <= type.max_length || character_count(*result) <= type.max_length);
    return fits ? std::move(*result) : hashed(value, type);
}

std::int64_t Masker::shifted_moment(std::int64_t seconds) const {
    return shuffled_nearby(choice_key_, seconds, static_cast<std::int64_t>(amounts_[0]));
}

std::string Masker::hashed(std::string_view value, const ValueType& type) const {
    switch (type.kind) {
    case ValueKind::integer: return pseudonym(Pseudonym::integer, key_, value, type.max_length);
    case ValueKind::uuid: return pseudonym(Pseudonym::uuid, key_, value, type.max_length);
    case ValueKind::bytes: value.remove_prefix(std::string_view{"\\x"}.size()); [[fallthrough]];
    default: return pseudonym(Pseudonym::text, key_, value, type.max_length);
    }
}

std::optional<std::string> Masker::by_own_rule(std::string_view value, const ValueType& type) const {
    switch (mask_.kind) {
    case MaskKind::constant: return mask_.text;
    case MaskKind::email: return pseudonym(Pseudonym::email, key_, value, type.max_length);
    case MaskKind::name: return pseudonym(Pseudonym::name, key_, value, type.max_length);
    case MaskKind::phone:
        return type.kind == ValueKind::text ? pseudonym(Pseudonym::phone, key_, value, type.max_length)
                                            : hashed(value, type);
    case MaskKind::card: return card_number(key_, value);
    case MaskKind::ip: return ip_address(key_, value, type.kind == ValueKind::cidr);
    case MaskKind::shift:
        return shifted(choice_key_, value, std::chrono::seconds{static_cast<std::int64_t>(amounts_[0])});
    case MaskKind::noise:
        return (type.kind == ValueKind::floating ? noisy_float : noisy_decimal)(choice_key_, value,
                                                                                amounts_[0], type.ceiling);
    case MaskKind::partial:
        return partial(value, static_cast<std::size_t>(amounts_[0]), static_cast<std::size_t>(amounts_[1]));
    case MaskKind::json: return of_document(value);
    default: return std::nullopt;
    }
}

std::string Masker::of_document(std::string_view document) const {
    std::vector<Progress> progress;
    for (std::size_t path = 0; path < paths_.size(); ++path) {
        progress.push_back({path, 0});
    }
    try {
        return of_node(wire::JsonText{document}, std::move(progress), nullptr, 0).value_or("null");
    } catch (const Error&) {
        throw Error{Reason::invalid_mask,
                    "a JSON value is too deep or too large to be masked, or has an invalid escape"};
    }
}

std::optional<std::string> Masker::of_node(wire::JsonText node, std::vector<Progress> progress,
                                           const Masker* inherited, int depth) const {
    constexpr int max_depth = 200;
    if (depth > max_depth) {
        throw Error{Reason::invalid_mask, "the JSON value is too deep"};
    }
    const Masker* own = arrive_at(node, progress);
    const Masker* masker = own != nullptr ? own : inherited;
    const MaskKind kind = masker != nullptr ? masker->mask_.kind : MaskKind::keep;
    const bool has_parts = node.is_object() || node.is_array();
    if (kind == MaskKind::omit) {
        return std::nullopt;
    }
    if (kind == MaskKind::null || node.is_null()) {
        return "null";
    }
    if (kind == MaskKind::keep && (progress.empty() || !has_parts)) {
        return std::string{node.raw()};
    }
    if (kind == MaskKind::constant || !has_parts) {
        return masker->of_scalar(node);
    }
    std::vector<std::string> parts;
    const auto add = [&](const std::string& prefix, wire::JsonText part, const std::string& name) {
        if (const auto masked = of_node(part, descend(progress, node.is_object(), name), masker, depth + 1)) {
            parts.push_back(prefix + *masked);
        }
    };
    if (node.is_object()) {
        for (const auto& [key, member] : node.members()) {
            add(Json{key}.dump() + ": ", member, key);
        }
        return '{' + joined(parts) + '}';
    }
    std::size_t index = 0;
    for (const wire::JsonText element : node.elements()) {
        add("", element, std::to_string(index++));
    }
    return '[' + joined(parts) + ']';
}

// A number stays a number wherever JSON can write the masked text as one.
std::string Masker::of_scalar(wire::JsonText scalar) const {
    const std::string masked = (*this)(text_of_scalar(scalar));
    const auto is_plain_number = [](std::string_view text) {
        text.remove_prefix(text.starts_with('-') ? 1 : 0);
        const std::string_view whole = text.substr(0, text.find('.'));
        return !whole.empty() && (whole.size() == 1 || whole.front() != '0') && !text.ends_with('.') &&
               text.find_first_not_of("0123456789.") == std::string_view::npos &&
               std::ranges::count(text, '.') <= 1;
    };
    const bool keeps_type =
        !scalar.is_string() && (is_plain_number(masked) || masked == "true" || masked == "false");
    return keeps_type ? masked : Json{masked}.dump();
}

/// Takes the steps that need no descent, and returns the mask of the best path that ends here, if any does.
const Masker* Masker::arrive_at(wire::JsonText node, std::vector<Progress>& progress) const {
    using Kind = JsonStep::Kind;
    std::size_t best = paths_.size();
    std::vector<Progress> open;
    for (Progress at : progress) {
        const std::vector<JsonStep>& steps = paths_[at.path].steps;
        for (; at.step < steps.size(); ++at.step) {
            if (std::ranges::count(open, at) == 0) {
                open.push_back(at);
            }
            const JsonStep& step = steps[at.step];
            const bool takes_as_array =
                step.kind == Kind::any_index || (step.kind == Kind::index && step.name == "0");
            if (step.kind != Kind::any_depth && (!takes_as_array || node.is_array())) {
                break;
            }
        }
        best = at.step == steps.size() ? std::min(best, at.path) : best;
    }
    progress = std::move(open);
    return best < paths_.size() ? &path_maskers_[best] : nullptr;
}

std::vector<Masker::Progress> Masker::descend(const std::vector<Progress>& progress, bool is_member,
                                              const std::string& name) const {
    using Kind = JsonStep::Kind;
    std::vector<Progress> below;
    for (const Progress& at : progress) {
        const JsonStep& step = paths_[at.path].steps[at.step];
        const bool is_to_member = step.kind == Kind::key || step.kind == Kind::any_key;
        // A path that hides matches in any letter case, as an entry for a column does.
        const bool is_named = step.name == name || (path_maskers_[at.path].mask_.kind != MaskKind::keep &&
                                                    lowered(step.name) == lowered(name));
        if (step.kind == Kind::any_depth || (is_to_member && !is_member)) {
            below.push_back(at);
        } else if (is_to_member == is_member &&
                   (is_named || step.kind == Kind::any_key || step.kind == Kind::any_index)) {
            below.push_back({at.path, at.step + 1});
        }
    }
    return below;
}

} // namespace peersync::masks
