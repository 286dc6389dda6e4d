// A path leads into a JSON document, and is spelt as in SQL/JSON. It matches broadly, as that standard's lax
// mode does, so a value stays covered when an application wraps it in an array or takes it out of one.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace peersync::masks {

struct JsonStep {
    enum class Kind { key, any_key, index, any_index, any_depth };

    Kind kind;
    /// The key, or the index as digits.
    std::string name = {};
};

struct JsonPath {
    /// Reads `$`, followed by any of `.key`, `."a key"`, `.*`, `[2]`, `[*]` and `.**`. Throws `invalid_mask`.
    static JsonPath parse(std::string_view text);

    /// Of two paths that lead to one value, the less vague one counts.
    [[nodiscard]] int vagueness() const;

    std::vector<JsonStep> steps;
};

/// Returns the step to a member, in quotes where it needs them.
std::string step_to(const std::string& key);

} // namespace peersync::masks
