#include "tables/schema/keys.hpp"

#include <algorithm>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_index.h>
}

namespace peersync::tables {
namespace {

std::optional<Key> key_from(const pg::OpenRelation& index, const std::vector<Column>& columns) {
    const auto* facts = index->rd_index;
    // Reading the predicate itself would run the functions in it.
    const bool is_partial = !heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, nullptr);
    if (!facts->indisunique || facts->indisexclusion || !facts->indisvalid || is_partial) {
        return std::nullopt;
    }
    Key key{.columns = {}, .is_primary = facts->indisprimary};
    for (int i = 0; i < facts->indnkeyatts; ++i) {
        const auto column = std::ranges::find(columns, facts->indkey.values[i], &Column::number);
        if (column == columns.end() || !column->not_null) {
            return std::nullopt;
        }
        key.columns.push_back(*column);
        key.columns.back().type.collation = index->rd_indcollation[i];
    }
    return key;
}

} // namespace

std::vector<Key> keys_of(const pg::OpenRelation& table) {
    const std::vector<Column> columns = columns_of(table);
    std::vector<Key> keys;
    for (const Oid id : table.indexes()) {
        if (auto key = key_from(pg::OpenRelation{id, AccessShareLock}, columns)) {
            keys.insert(key->is_primary ? keys.begin() : keys.end(), std::move(*key));
        }
    }
    return keys;
}

std::optional<Key> first_key_among(const pg::OpenRelation& table, const std::vector<std::string>& columns) {
    const auto is_among = [&](const Column& column) { return std::ranges::count(columns, column.name) > 0; };
    for (Key& key : keys_of(table)) {
        if (std::ranges::all_of(key.columns, is_among)) {
            return std::move(key);
        }
    }
    return std::nullopt;
}

std::vector<std::string> names_of(const std::vector<Column>& columns) {
    std::vector<std::string> names(columns.size());
    std::ranges::transform(columns, names.begin(), &Column::name);
    return names;
}

} // namespace peersync::tables
