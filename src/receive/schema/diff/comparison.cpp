#include "receive/schema/diff/comparison.hpp"

#include "pg/catalog/names.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

SchemaChange change_to(const Schema& schema, const Object& object, Stage stage, std::string difference,
                       DdlStatement statement) {
    SchemaChange change{.object = schema.label_of(object),
                        .difference = std::move(difference),
                        .stage = stage,
                        .level = is_code(object.kind) || is_code(schema.whole_of(object).kind)
                                     ? AlterSchema::none
                                     : AlterSchema::safe,
                        .needs_copy_code = is_code(object.kind) || is_code(schema.whole_of(object).kind),
                        .whole = schema.whole_of(object).full_name(),
                        .part = object.parent.empty() ? "" : object.name};
    if (statement.pieces.empty()) {
        change.level.reset();
    } else {
        change.ways.push_back({std::move(statement)});
    }
    return change;
}

} // namespace

SchemaChange& Comparison::mend(const Object& object, Stage stage, std::string difference,
                               DdlStatement statement) {
    SchemaChange& change =
        changes.emplace_back(change_to(wanted, object, stage, std::move(difference), std::move(statement)));
    change.id = object.id;
    change.needs = object.requirements();
    change.needs.insert(change.needs.end(), {object.id, object.parent});
    if (change.level && is_new(object)) {
        change.level = AlterSchema::none;
    }
    return change;
}

SchemaChange& Comparison::alter_local(const Schema& schema, const Object& local, Stage stage,
                                      std::string difference, DdlStatement statement) {
    return changes.emplace_back(change_to(schema, local, stage, std::move(difference), std::move(statement)));
}

const Object* Comparison::partner_of(const Object& object) const {
    const Object* local = pairing.here_of(object.id);
    return local == nullptr ? nullptr : renamed.find(local->id);
}

bool Comparison::is_new(const Object& object) const {
    return pairing.here_of(object.id) == nullptr || premises.created.contains(object.id) ||
           premises.created.contains(object.parent);
}

bool Comparison::allows(AlterSchema level, bool needs_copy_code) const {
    return level <= premises.level && (!needs_copy_code || premises.copies_code);
}

bool Comparison::may_convert(const Object& wanted_table, const Object& local_column) const {
    const Object* column = here.find(local_column.id);
    return wanted_table.kind != Kind::table ||
           premises.mirrored.contains(wanted.chosen.at(wanted_table.id)) ||
           (premises.updates_rows && column != nullptr && pairing.is_copy(*column));
}

bool Comparison::keeps_parents(const Object& local_table) const {
    const Object* partner = pairing.wanted_of(local_table.id);
    const std::vector<const Object*> parents = here.parents_of(local_table);
    return partner == nullptr ||
           (partner->has("bound") == local_table.has("bound") &&
            (*partner)["bound"] == local_table["bound"] &&
            std::ranges::equal(wanted.parents_of(*partner), parents,
                               [&](const Object* one, const Object* other) {
                                   return pairing.here_of(one->id) == here.find(other->id);
                               }));
}

std::string one_of(const std::string& text, std::initializer_list<std::string_view> words) {
    if (std::ranges::count(words, text) == 0) {
        throw Error{Reason::protocol_violation, "\"{}\" has no place in the description of a schema",
                    printable(text, 80)};
    }
    return text;
}

std::string integer_in(const std::string& text) {
    const std::string_view digits = std::string_view{text}.substr(text.starts_with('-') ? 1 : 0);
    const bool is_integer =
        !digits.empty() && digits.find_first_not_of("0123456789") == std::string_view::npos;
    return is_integer ? text : one_of(text, {});
}

std::string options_sql(const std::string& lines, bool with_values) {
    std::vector<std::string> options;
    for (const std::string& line : split(lines, '\n')) {
        const std::size_t equals = std::min(line.find('='), line.size());
        std::vector<std::string> name = split(line.substr(0, equals), '.');
        std::ranges::transform(name, name.begin(), [](const std::string& part) { return pg::quoted(part); });
        const std::string value = line.substr(std::min(equals + 1, line.size()));
        options.push_back(joined(name, ".") + (with_values ? " = " + pg::quoted_literal(value) : ""));
    }
    return '(' + joined(options) + ')';
}

std::string there_and_here(const std::string& there, const std::string& here) {
    const auto shown = [](const std::string& text) {
        return text.empty() ? "not set" : joined(split(printable(text, 200), '\n'));
    };
    return fmt::format("is {} on the sender, and {} here", shown(there), shown(here));
}

} // namespace peersync::receive
