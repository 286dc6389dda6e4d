#include "masks/json_path.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/json_text.hpp"

#include <algorithm>
#include <numeric>

namespace peersync::masks {
namespace {

using Kind = JsonStep::Kind;

constexpr std::string_view not_in_bare_keys = ".[]*\"'\\?(){}/,> \t\r\n";

class PathReader {
public:
    explicit PathReader(std::string_view text) : text_{text}, rest_{trimmed(text)} {}

    std::vector<JsonStep> steps() {
        std::vector<JsonStep> steps;
        // People leave the dollar sign out.
        if (!take("$") && !rest_.starts_with('[') && !rest_.starts_with('.')) {
            steps.push_back(member());
        }
        while (!rest_.empty()) {
            if (take("..")) {
                steps.push_back({Kind::any_depth});
                steps.push_back(member());
            } else {
                steps.push_back(take(".") ? member() : subscript());
            }
        }
        return steps;
    }

private:
    JsonStep member() {
        if (take("*")) {
            return {take("*") ? Kind::any_depth : Kind::any_key};
        }
        return {Kind::key,
                rest_.starts_with('"') ? quoted_key() : take_up_to(rest_.find_first_of(not_in_bare_keys))};
    }

    JsonStep subscript() {
        expect(take("["));
        JsonStep step{Kind::any_index};
        if (rest_.starts_with('"')) {
            step = {Kind::key, quoted_key()};
        } else if (take("'")) {
            step = {Kind::key, take_up_to(rest_.find('\''))};
            expect(take("'"));
        } else if (!take("*") && !rest_.starts_with(']')) {
            step = {Kind::index, take_up_to(rest_.find_first_not_of("0123456789"))};
            step.name.erase(0, std::min(step.name.find_first_not_of('0'), step.name.size() - 1));
        }
        expect(take("]"));
        return step;
    }

    std::string quoted_key() {
        std::size_t end = 1;
        while (end < rest_.size() && rest_[end] != '"') {
            end += rest_[end] == '\\' ? 2 : 1;
        }
        try {
            return wire::JsonText{take_up_to(end + 1)}.string();
        } catch (const Error&) {
            throw unreadable();
        }
    }

    bool take(std::string_view token) {
        const bool is_there = rest_.starts_with(token);
        rest_.remove_prefix(is_there ? token.size() : 0);
        return is_there;
    }

    std::string take_up_to(std::size_t end) {
        std::string taken{rest_.substr(0, end)};
        expect(!taken.empty());
        rest_.remove_prefix(taken.size());
        return taken;
    }

    void expect(bool holds) const {
        if (!holds) {
            throw unreadable();
        }
    }

    [[nodiscard]] Error unreadable() const {
        return Error{Reason::invalid_mask, "cannot read JSON path \"{}\"", printable(text_)}.with_hint(
            R"(Write it like $.contacts[*].mail, $."home phone" or $.**.ssn. Filters are not supported.)");
    }

    std::string_view text_;
    std::string_view rest_;
};

} // namespace

JsonPath JsonPath::parse(std::string_view text) {
    return {PathReader{text}.steps()};
}

int JsonPath::vagueness() const {
    return std::accumulate(steps.begin(), steps.end(), 0, [](int sum, const JsonStep& step) {
        const bool is_exact = step.kind == Kind::key || step.kind == Kind::index;
        return sum + (step.kind == Kind::any_depth ? 100 : is_exact ? -1 : 1);
    });
}

std::string step_to(const std::string& key) {
    const bool is_bare =
        !key.empty() && trimmed(key) == key && key.find_first_of(not_in_bare_keys) == std::string::npos;
    return '.' + (is_bare ? key : wire::Json{key}.dump());
}

} // namespace peersync::masks
