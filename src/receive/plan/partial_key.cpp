#include "receive/plan/partial_key.hpp"

#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <nodes/nodeFuncs.h>
}

namespace peersync::receive {
namespace {

/// Whether a constant of this type means the same when its text is read as the column's type.
bool needs_no_cast(Oid type, const pg::ColumnType& column) {
    const bool may_be_rounded =
        column.modifier != -1 && column.type != VARCHAROID && column.type != BPCHAROID;
    return tables::is_integer(type) ? tables::is_integer(column.type) || column.type == NUMERICOID
                                    : tables::are_interchangeable(type, column.type) && !may_be_rounded;
}

/// The default is only looked at, since evaluating it would run the owner's code.
std::optional<std::string> constant_in(Node* default_tree, const tables::Column& column) {
    Node* tree = pg::call(strip_implicit_coercions, default_tree);
    const Const* constant = tree != nullptr && IsA(tree, Const) ? castNode(Const, tree) : nullptr;
    if (constant == nullptr || constant->constisnull ||
        !needs_no_cast(constant->consttype, tables::base_of(column.type))) {
        return std::nullopt;
    }
    const pg::CanonicalText canonical;
    return pg::Value{constant->consttype, constant->constvalue, false}.as<std::string>();
}

PartialKey part_of(const tables::Key& key, const pg::OpenRelation& table,
                   const std::vector<std::string>& sent) {
    PartialKey partial;
    for (const tables::Column& column : key.columns) {
        if (std::ranges::count(sent, column.name) > 0) {
            partial.arrives_in_part = true;
            continue;
        }
        partial.missing_columns.push_back(column.name);
        Node* default_tree = tables::default_of(table, column);
        partial.lacks_default |= default_tree == nullptr && !column.is_generated;
        if (std::optional<std::string> value = constant_in(default_tree, column)) {
            partial.constants.emplace(column.name, std::move(*value));
        }
    }
    if (!partial.arrives_in_part || partial.constants.size() < partial.missing_columns.size()) {
        partial.constants.clear();
    }
    return partial;
}

} // namespace

std::optional<PartialKey> find_partial_key(const pg::OpenRelation& table,
                                           const std::vector<std::string>& sent) {
    std::vector<PartialKey> keys;
    for (const tables::Key& key : tables::keys_of(table)) {
        keys.push_back(part_of(key, table, sent));
    }
    const auto best = std::ranges::max_element(keys, {}, [](const PartialKey& key) {
        return std::pair{!key.constants.empty(), key.arrives_in_part};
    });
    return best == keys.end() ? std::nullopt : std::optional{std::move(*best)};
}

} // namespace peersync::receive
