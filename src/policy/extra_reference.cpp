#include "policy/extra_reference.hpp"

#include "base/text.hpp"

#include <algorithm>

namespace peersync::policy {
namespace {

ExtraReference::End parse_end(std::string_view text) {
    std::size_t opening = 0;
    for (bool in_quotes = false; opening < text.size() && (in_quotes || text[opening] != '('); ++opening) {
        in_quotes = in_quotes != (text[opening] == '"');
    }
    ExtraReference::End end{std::string{text}, TablePattern::parse(text.substr(0, opening)), {}};
    bool is_valid = !end.table.has_wildcard() && (opening == text.size() || text.ends_with(')'));
    if (is_valid && opening < text.size()) {
        for (const std::string& column :
             split_name_list(text.substr(opening + 1, text.size() - opening - 2))) {
            std::ranges::copy(parse_dotted_name(column), std::back_inserter(end.columns));
        }
        is_valid = !end.columns.empty() && std::ranges::none_of(end.columns, &NamePattern::has_wildcard);
    }
    if (!is_valid) {
        throw bad_reference(
            fmt::format("has \"{}\", which is not a table with its columns", printable(text)));
    }
    return end;
}

} // namespace

ExtraReference ExtraReference::parse(std::string_view from, std::string_view to,
                                     std::optional<std::string> condition) {
    ExtraReference reference{parse_end(from), parse_end(to), std::move(condition)};
    if (reference.from.columns.empty()) {
        throw bad_reference(fmt::format("does not say which columns of \"{}\" refer", printable(from)));
    }
    return reference;
}

Error bad_reference(std::string_view problem) {
    return Error{Reason::invalid_reference, "extra_references {}", problem}.with_hint(
        "An example: {}.",
        R"x([{"from": "comment(subject_id)", "to": "post(id)", "where": "subject_type = 'Post'"}])x");
}

} // namespace peersync::policy
