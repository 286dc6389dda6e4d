#include "api/review/mask_suggestions.hpp"

#include "api/review/mask_trial.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/core/transaction.hpp"
#include "tables/schema/mask_sql.hpp"
#include "tables/schema/references.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
}

namespace peersync::api {
namespace {

using masks::ColumnSample;
using masks::ValueKind;

constexpr std::size_t values_per_column = 300;
constexpr std::size_t bytes_per_column = std::size_t{256} << 10U;

/// Reads pages from all over the table, since a new column is often filled only in the latest rows.
pg::Select sample_of(tables::Source source, const std::string& select_list) {
    constexpr double sampled_bytes = 4 << 20U;
    const pg::OpenRelation table{source.table, AccessShareLock};
    if (const auto bytes = static_cast<double>(tables::size_of(table));
        bytes > sampled_bytes && tables::is_read_in_place(source.table)) {
        source.sample_percent = 100 * sampled_bytes / bytes;
    }
    pg::Select select = select_from(source, select_list);
    select.sql += " LIMIT 100000";
    return select;
}

void read_values(const tables::Source& source, const std::vector<tables::Column>& columns,
                 std::vector<ColumnSample>& samples) {
    std::vector<std::string> select_list;
    for (std::size_t i = 0; i < columns.size(); ++i) {
        const bool is_array = pg::call(get_base_element_type, columns[i].type.type) != InvalidOid;
        const bool is_readable = samples[i].kind == ValueKind::text || samples[i].kind == ValueKind::json ||
                                 samples[i].kind == ValueKind::integer;
        select_list.push_back(!is_readable ? "NULL::text[]"
                              : is_array   ? pg::quoted(columns[i].name) + "::text[]"
                                           : fmt::format("ARRAY[{}::text]", pg::quoted(columns[i].name)));
    }
    std::vector<std::size_t> bytes(columns.size());
    pg::Cursor{sample_of(source, joined(select_list))}.for_each([&](const pg::RowView& row) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        for (std::size_t i = 0; i < columns.size(); ++i) {
            std::vector<std::string>& values = samples[i].values;
            if (row.nulls[i] || values.size() >= values_per_column || bytes[i] >= bytes_per_column) {
                continue;
            }
            for (std::string& value :
                 pg::Value{TEXTARRAYOID, row.values[i], false}.as<std::vector<std::string>>()) {
                if (!value.empty() && value != "{}" && value != "[]") {
                    bytes[i] += value.size();
                    values.push_back(std::move(value));
                }
            }
        }
        return true;
    });
}

tables::Source with_derived_columns(tables::Source source) {
    for (const tables::Column& column : tables::columns_of(pg::OpenRelation{source.table, AccessShareLock})) {
        if (const auto derived = tables::derived_column({source.table}, column, source.masks)) {
            source.masks.try_emplace(column.name, *derived);
        }
    }
    return source;
}

class Adviser {
public:
    Adviser(const send::Offer& offer, Evidence evidence) : offer_{offer}, evidence_{evidence} {
        for (const tables::Reference& reference : tables::references_around(offer.ids())) {
            const Oid child = offer.widest_holding(reference.child.table);
            const Oid parent = offer.widest_holding(reference.parent.table);
            for (std::size_t i = 0;
                 child != InvalidOid && parent != InvalidOid && i < reference.operators.size(); ++i) {
                const ColumnKey one{child, reference.child.columns[i].name};
                const ColumnKey other{parent, reference.parent.columns[i].name};
                joins_.insert({{one, other}, {other, one}});
            }
        }
    }

    void look_at(Oid table) {
        const std::vector<tables::Column> columns = bare_columns(table);
        std::vector<ColumnSample> samples;
        samples.reserve(columns.size());
        for (const tables::Column& column : columns) {
            samples.push_back(
                {offer_.tables().at(table).name, column.name, tables::value_type_of(column).kind});
        }
        if (evidence_ == Evidence::names_and_values && !columns.empty()) {
            read_values(source_of(table), columns, samples);
        }
        for (std::size_t i = 0; i < columns.size(); ++i) {
            const bool is_derived =
                tables::derived_column({table}, columns[i], source_of(table).masks).has_value();
            if (!is_derived && !suggestions_.contains({table, columns[i].name})) {
                consider({table, columns[i]}, finding_for(table, columns[i], samples[i]));
            }
        }
    }

    std::map<ColumnKey, Suggestion> take_suggestions() { return std::move(suggestions_); }

private:
    struct Place {
        Oid table;
        tables::Column column;
    };

    /// The source gains each mask that is suggested, so that the next is tried beside it.
    tables::Source& source_of(Oid table) {
        return (sources_.contains(table) ? sources_.find(table)
                                         : sources_.emplace(table, offer_.source(table)).first)
            ->second;
    }

    /// Generated columns and search vectors come last, since they are made from the others.
    std::vector<tables::Column> bare_columns(Oid table) {
        std::vector<tables::Column> columns = tables::columns_of(pg::OpenRelation{table, AccessShareLock});
        std::erase_if(columns, [&](const tables::Column& column) {
            const policy::MaskRule* rule = offer_.masks().rules().rule_for(table, column.name);
            return source_of(table).masks.contains(column.name) ||
                   (rule != nullptr && !rule->pattern.column.has_wildcard());
        });
        std::stable_partition(columns.begin(), columns.end(), [](const tables::Column& column) {
            return !column.is_generated && column.type.type != TSVECTOROID;
        });
        return columns;
    }

    std::optional<masks::Finding> finding_for(Oid table, const tables::Column& column,
                                              const ColumnSample& sample) {
        if (column.type.type == TSVECTOROID && !source_of(table).masks.empty()) {
            return masks::Finding{"search_vector",
                                  "it may hold the words of masked columns",
                                  {"null", wire::Json::object({{"constant", ""}}), "omit"}};
        }
        return find_personal_data(sample);
    }

    /// Returns the column and the bare columns that foreign keys join it to.
    std::vector<Place> joined_to(const Place& start) {
        std::vector<Place> places{start};
        std::set<ColumnKey> seen{{start.table, start.column.name}};
        for (std::size_t i = 0; i < places.size(); ++i) {
            for (auto [join, end] = joins_.equal_range({places[i].table, places[i].column.name}); join != end;
                 ++join) {
                const auto& [table, name] = join->second;
                const std::vector<tables::Column> columns = bare_columns(table);
                if (const tables::Column* column = find_column(columns, name);
                    column != nullptr && seen.insert(join->second).second) {
                    places.push_back({table, *column});
                }
            }
        }
        return places;
    }

    void consider(const Place& place, const std::optional<masks::Finding>& finding) {
        if (!finding) {
            return;
        }
        const std::vector<Place> places = joined_to(place);
        const auto mask = std::ranges::find_if(finding->masks, [&](const wire::Json& candidate) {
            return adopt_if_it_fits(masks::mask_from_json(candidate), places);
        });
        const std::string joined_reason =
            fmt::format("a foreign key joins it to {}.{}", pg::quoted(offer_.tables().at(place.table)),
                        pg::quoted(place.column.name));
        for (const Place& each : places) {
            suggestions_[{each.table, each.column.name}] = {
                finding->kind, mask == finding->masks.end() ? "omit" : *mask,
                &each == places.data() ? finding->reason : joined_reason};
        }
    }

    bool adopt_if_it_fits(const policy::Mask& mask, const std::vector<Place>& places) {
        std::map<Oid, tables::Source> tried;
        try {
            pg::in_subtransaction([&] {
                for (const auto& [id, column] : places) {
                    if (!tables::are_masked_alike(mask, places.front().column, mask, column)) {
                        throw Error{Reason::type_mismatch, "the ends of a foreign key would differ"};
                    }
                    tables::Source& source = tried.try_emplace(id, source_of(id)).first->second;
                    source.masks[column.name] =
                        tables::masked_column(mask, {pg::OpenRelation{id, AccessShareLock}, "", column,
                                                     pg::with_partitions(id, AccessShareLock)});
                    if (evidence_ == Evidence::names_and_values) {
                        try_masks(with_derived_columns(source));
                    }
                }
            });
        } catch (const Error& error) {
            if (error.is_cancel()) {
                throw;
            }
            return false;
        }
        tried.merge(sources_);
        sources_ = std::move(tried);
        return true;
    }

    const send::Offer& offer_;
    Evidence evidence_;
    std::multimap<ColumnKey, ColumnKey> joins_;
    std::map<Oid, tables::Source> sources_;
    std::map<ColumnKey, Suggestion> suggestions_;
};

} // namespace

std::map<ColumnKey, Suggestion> suggest_masks(const send::Offer& offer, const std::vector<Oid>& tables,
                                              Evidence evidence) {
    Adviser adviser{offer, evidence};
    for (const Oid table : tables) {
        adviser.look_at(table);
    }
    return adviser.take_suggestions();
}

} // namespace peersync::api
