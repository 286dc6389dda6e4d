#include "wire/common/json_text.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/json_limits.hpp"

namespace peersync::wire {
namespace {

void expect(bool holds) {
    if (!holds) {
        throw Error{Reason::protocol_violation, "the peer's JSON is malformed, or not of the expected shape"};
    }
}

/// The position of the quote that closes the string which opens at `start`.
std::size_t end_of_string(std::string_view text, std::size_t start) {
    std::size_t position = start + 1;
    while (position < text.size() && text[position] != '"') {
        position += text[position] == '\\' ? 2 : 1;
    }
    expect(position < text.size());
    return position;
}

/// The position of the first \u0000 that is an escape, and not an escaped backslash with "u0000" after it.
std::size_t first_nul(std::string_view content) {
    std::size_t position = content.find('\\');
    while (position != std::string_view::npos && !content.substr(position).starts_with("\\u0000")) {
        position = content.find('\\', position + 2);
    }
    return position;
}

std::string unescaped(std::string_view content) {
    return Json::parse(fmt::format("[\"{}\"]", content)).elements().at(0).string();
}

} // namespace

JsonText::JsonText(std::string_view text) : text_{trimmed(text)} {
    expect(!text_.empty());
}

std::string JsonText::string() const {
    expect(is_string() && end_of_string(text_, 0) == text_.size() - 1);
    std::string_view content = text_.substr(1, text_.size() - 2);
    if (content.find('\\') == std::string_view::npos) {
        return std::string{content};
    }
    std::string result;
    for (std::size_t nul = first_nul(content); nul != std::string_view::npos; nul = first_nul(content)) {
        result += unescaped(content.substr(0, nul)) + '\0';
        content.remove_prefix(nul + std::string_view{"\\u0000"}.size());
    }
    return result + unescaped(content);
}

std::vector<JsonText> JsonText::elements() const {
    return parts('[', ']');
}

std::vector<std::pair<std::string, JsonText>> JsonText::members() const {
    std::vector<std::pair<std::string, JsonText>> members;
    for (const JsonText& part : parts('{', '}')) {
        expect(part.is_string());
        const std::size_t key_size = end_of_string(part.text_, 0) + 1;
        const std::string_view rest = trimmed(part.text_.substr(key_size));
        expect(rest.starts_with(':'));
        members.emplace_back(JsonText{part.text_.substr(0, key_size)}.string(), JsonText{rest.substr(1)});
    }
    return members;
}

JsonText JsonText::operator[](std::string_view key) const {
    for (const auto& [name, value] : members()) {
        if (name == key) {
            return value;
        }
    }
    return {};
}

Json JsonText::parsed() const {
    return Json::parse(fmt::format("[{}]", text_)).elements().at(0);
}

/// What the commas on the outermost level separate.
std::vector<JsonText> JsonText::parts(char opening, char closing) const {
    expect(text_.size() >= 2 && text_.front() == opening && text_.back() == closing);
    const std::string_view inside = trimmed(text_.substr(1, text_.size() - 2));
    std::vector<JsonText> parts;
    std::size_t start = 0;
    std::int64_t depth = 0;
    for (std::size_t i = 0; i < inside.size(); ++i) {
        const char c = inside[i];
        if (c == '"') {
            i = end_of_string(inside, i);
        } else if (c == '[' || c == '{') {
            ++depth;
        } else if (c == ']' || c == '}') {
            expect(--depth >= 0);
        } else if (c == ',' && depth == 0) {
            expect(parts.size() < max_json_values);
            parts.emplace_back(inside.substr(start, i - start));
            start = i + 1;
        }
    }
    expect(depth == 0);
    if (!inside.empty()) {
        parts.emplace_back(inside.substr(start));
    }
    return parts;
}

} // namespace peersync::wire
