// A Masker applies one mask to values, which come and go as PostgreSQL prints them. Text that is not what a
// mask expects, such as a card number with letters, gets the mask `hash`: no value passes unmasked for its
// form.
#pragma once

#include "masks/json_path.hpp"
#include "masks/shuffle.hpp"
#include "policy/masks.hpp"
#include "wire/common/json_text.hpp"

#include <limits>

namespace peersync::masks {

enum class ValueKind {
    text,
    integer,
    decimal,
    floating,
    uuid,
    bytes,
    date,
    timestamp,
    inet,
    cidr,
    json,
    other
};

/// What a mask needs to know of a column's type.
struct ValueType {
    ValueKind kind = ValueKind::text;
    std::size_t max_length = std::numeric_limits<int>::max();
    /// The magnitude of a number must stay below this.
    double ceiling = std::numeric_limits<double>::max();
};

/// A thousand years.
constexpr double longest_shift_seconds = 365'250.0 * 86'400;

/// Returns the text of a JSON value. A string with half a surrogate pair, which the type json allows, stays
/// as it is written.
std::string text_of_scalar(wire::JsonText scalar);

/// Reads a mask in the form in which it is stored, such as `"email"` or `{"noise": 0.1}`.
policy::Mask mask_from_json(const wire::Json& stored);

/// Whether different values get different masks, but for a chance too small to matter.
bool keeps_values_apart(policy::MaskKind kind);

/// Throws `type_mismatch` unless the mask's values fit the type. `type_name` is for the message.
void require_fit(const policy::Mask& mask, const ValueType& type, std::string_view type_name, bool is_unique);

/// Whether a value that fits both types gets the same mask in them.
bool is_alike_in(const policy::Mask& mask, const ValueType& one, const ValueType& other);

class Masker {
public:
    Masker(const policy::Mask& mask, std::string_view key);

    [[nodiscard]] std::string operator()(std::string_view value, const ValueType& type = {}) const;
    /// Gives what a `shift` mask does to a timestamp's seconds since 1970, without printing and parsing it.
    [[nodiscard]] std::int64_t shifted_moment(std::int64_t seconds) const;

private:
    /// The next step of one of `paths_`.
    struct Progress {
        std::size_t path;
        std::size_t step;

        bool operator==(const Progress&) const = default;
    };

    [[nodiscard]] std::string hashed(std::string_view value, const ValueType& type) const;
    [[nodiscard]] std::optional<std::string> by_own_rule(std::string_view value, const ValueType& type) const;

    [[nodiscard]] std::string of_document(std::string_view document) const;
    /// `inherited` is the mask of an enclosing value. Returns nothing for a value that is omitted.
    [[nodiscard]] std::optional<std::string> of_node(wire::JsonText node, std::vector<Progress> progress,
                                                     const Masker* inherited, int depth) const;
    [[nodiscard]] std::string of_scalar(wire::JsonText scalar) const;
    const Masker* arrive_at(wire::JsonText node, std::vector<Progress>& progress) const;
    [[nodiscard]] std::vector<Progress> descend(const std::vector<Progress>& progress, bool is_member,
                                                const std::string& name) const;

    policy::Mask mask_;
    std::string key_;
    Digest choice_key_;
    /// The numbers that a mask is given: the seconds of a shift, a fraction, or how many characters stay.
    std::array<double, 2> amounts_{};
    /// The paths of a `json` mask and their masks, the most specific first.
    std::vector<JsonPath> paths_;
    std::vector<Masker> path_maskers_;
};

} // namespace peersync::masks
