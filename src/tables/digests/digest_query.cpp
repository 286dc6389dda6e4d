#include "tables/digests/digest_query.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/tree.hpp"
#include "policy/secret.hpp"

extern "C" {
#include <access/htup_details.h>
#include <access/sysattr.h>
#include <access/transam.h>
#include <catalog/pg_enum.h>
#include <catalog/pg_language.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_type.h>
#include <nodes/makefuncs.h>
#include <nodes/nodeFuncs.h>
#include <optimizer/optimizer.h>
#include <utils/catcache.h>
#include <utils/guc.h>
#include <utils/lsyscache.h>
#include <utils/pg_locale.h>
#include <utils/syscache.h>
#include <utils/typcache.h>
}

#include <set>

namespace peersync::tables {
namespace {

/// Returns a text that names this very version of a catalog's row, as this process has it cached.
std::string version_of(SysCacheIdentifier cache, Oid object) {
    struct Version {
        TransactionId xmin;
        BlockNumber page;
        OffsetNumber line;
    };
    const Version version = pg::call([&] {
        HeapTuple row = SearchSysCache1(cache, ObjectIdGetDatum(object));
        if (row == nullptr) {
            elog(ERROR, "cache lookup failed for object %u", object);
        }
        const Version found{HeapTupleHeaderGetRawXmin(row->t_data), ItemPointerGetBlockNumber(&row->t_self),
                            ItemPointerGetOffsetNumber(&row->t_self)};
        ReleaseSysCache(row);
        return found;
    });
    return fmt::format("{}:{}:{}:{};", object, version.xmin, version.page, version.line);
}

/// Users can give any other function another body, or have it call one that changes.
bool is_compiled(Oid function) {
    return function < FirstNormalObjectId || pg::call([&] {
               HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
               if (row == nullptr) {
                   return false;
               }
               const Oid language = reinterpret_cast<Form_pg_proc>(GETSTRUCT(row))->prolang;
               ReleaseSysCache(row);
               return language == ClanguageId || language == INTERNALlanguageId;
           });
}

std::vector<Oid> labels_of(Oid type) {
    return pg::oids_in(pg::call([&] {
        List* labels = NIL;
        CatCList* rows = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));
        for (int i = 0; i < rows->n_members; ++i) {
            labels =
                lappend_oid(labels, reinterpret_cast<Form_pg_enum>(GETSTRUCT(&rows->members[i]->tuple))->oid);
        }
        ReleaseCatCacheList(rows);
        return labels;
    }));
}

/// Walks a query. Each check adds to the stamp what its answer rests on, and fails for what no stamp can
/// hold.
class Stamper {
public:
    bool add_query(const Query* query) {
        const auto is_unknown = [&](Node* node) { return !add_node(node); };
        return !query->hasSubLinks &&
               std::ranges::all_of(pg::pointers_in<RangeTblEntry>(query->rtable),
                                   [&](const RangeTblEntry* entry) { return add_entry(entry); }) &&
               !pg::any_node(reinterpret_cast<Node*>(query->targetList), is_unknown) &&
               !pg::any_node(reinterpret_cast<Node*>(query->jointree), is_unknown);
    }

    [[nodiscard]] const std::string& text() const { return text_; }

private:
    bool add_entry(const RangeTblEntry* entry) {
        if (entry->rtekind == RTE_SUBQUERY) {
            return add_query(entry->subquery);
        }
        return entry->rtekind == RTE_RELATION && entry->securityQuals == NIL && entry->tablesample == nullptr;
    }

    bool add_node(Node* node) {
        if (IsA(node, Var)) {
            const auto* column = castNode(Var, node);
            // A whole row has another type in the stand-in, and system columns such as xmax change in place.
            return (column->varattno > 0 || column->varattno == TableOidAttributeNumber ||
                    column->varattno == SelfItemPointerAttributeNumber) &&
                   add_type(column->vartype);
        }
        if (IsA(node, TargetEntry)) {
            return add_type(pg::call(exprType, reinterpret_cast<Node*>(castNode(TargetEntry, node)->expr)));
        }
        // XML is marked as immutable, though it prints values by the session's settings. A constant may name
        // an object that changes, such as a text search configuration.
        const bool has_own_type =
            IsA(node, Const) || IsA(node, FuncExpr) || IsA(node, RelabelType) || IsA(node, CoerceViaIO);
        return !IsA(node, XmlExpr) && (!has_own_type || add_type(pg::call(exprType, node))) &&
               !pg::any_function_of(node, [&](Oid function) { return !add_function(function); });
    }

    bool add_function(Oid function) {
        text_ += function < FirstNormalObjectId ? "" : version_of(PROCOID, function);
        return is_compiled(function);
    }

    /// Values of many types are digested as text, which the catalogs have a say in.
    bool add_type(Oid type) {
        if (!types_.insert(type).second) {
            return true;
        }
        if (const Oid element = pg::call(get_element_type, type); element != InvalidOid) {
            return add_type(element);
        }
        switch (pg::call(get_typtype, type)) {
        case TYPTYPE_BASE: return add_base_type(type);
        case TYPTYPE_DOMAIN: return add_type(pg::call(getBaseType, type));
        case TYPTYPE_RANGE: return add_type(pg::call(get_range_subtype, type));
        case TYPTYPE_MULTIRANGE: return add_type(pg::call(get_multirange_range, type));
        case TYPTYPE_COMPOSITE: return add_fields(type);
        case TYPTYPE_ENUM:
            for (const Oid label : labels_of(type)) {
                text_ += version_of(ENUMOID, label);
            }
            return true;
        default: return false;
        }
    }

    bool add_base_type(Oid type) {
        switch (type) {
        // pg::CanonicalText fixes the settings that these are printed by.
        case DATEOID:
        case TIMESTAMPOID:
        case TIMESTAMPTZOID:
        case INTERVALOID: return true;
        case MONEYOID: text_ += locale_monetary; return true;
        default: break;
        }
        Oid output = InvalidOid;
        bool is_varlena = false;
        pg::call(getTypeOutputInfo, type, &output, &is_varlena);
        return pg::call(func_volatile, output) == PROVOLATILE_IMMUTABLE && add_function(output);
    }

    bool add_fields(Oid type) {
        TupleDesc shape = pg::call(lookup_rowtype_tupdesc_copy, type, -1);
        for (int i = 0; i < shape->natts; ++i) {
            const auto* field = TupleDescAttr(shape, i);
            text_ += fmt::format("{}:{};", NameStr(field->attname), field->atttypid);
            if (!field->attisdropped && !add_type(field->atttypid)) {
                return false;
            }
        }
        return true;
    }

    std::set<Oid> types_;
    std::string text_;
};

/// A virtual column is not in the tuple, where the heap's reader would look for it.
bool stores_all_columns(const pg::OpenRelation& table) {
    for (int i = 0; i < table.shape()->natts; ++i) {
        const char generated = TupleDescAttr(table.shape(), i)->attgenerated;
        if (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED) {
            return false;
        }
    }
    return true;
}

std::string image_of(const pg::Value& value) {
    return pg::call([&] {
        int16 length = 0;
        bool is_by_value = false;
        get_typlenbyval(value.type, &length, &is_by_value);
        return nodeToString(
            makeConst(value.type, -1, InvalidOid, length, value.datum, value.is_null, is_by_value));
    });
}

/// Some of PostgreSQL's own functions are marked as immutable, although these settings change their results.
std::string settings_of_rules() {
    std::string values;
    for (const char* name : {"bytea_output", "extra_float_digits", "quote_all_identifiers", "timezone",
                             "timezone_abbreviations", "xmlbinary", "xmloption"}) {
        values += fmt::format("{};", pg::call(GetConfigOption, name, false, false));
    }
    return values;
}

std::string forms_of(const DigestQuery& query) {
    const wire::ComparisonRequest& comparison = query.request.comparison.value();
    std::string forms = (query.source.is_whole() ? "" : settings_of_rules()) +
                        fmt::format("{};{};{};{};", policy::sha256_hex(comparison.key),
                                    comparison.round.has_value(), comparison.shares_encoding, query.encoding);
    for (const wire::ColumnRequest& column : query.request.columns) {
        forms += fmt::format("{:d}{:d}", column.is_binary, column.has_amounts);
    }
    return forms;
}

} // namespace

pg::Select DigestQuery::select(const pg::RowStore* stand_in) const {
    Source rows = source;
    rows.stand_in = stand_in;
    const std::string list = pg::quoted_list(columns);
    pg::Select select =
        has_addresses
            ? select_with_addresses(rows, list + (list.empty() ? "" : ", ") + "tableoid, ctid", filter)
            : select_from(rows, list, filter);
    select.sees = sees;
    return select;
}

std::optional<QueryStamp> stamp_of(const DigestQuery& query) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const pg::Select select = query.select();
    Query* tree = pg::rewritten_query(select);
    Stamper stamper;
    if (!stores_all_columns(pg::OpenRelation{query.source.table, AccessShareLock}) ||
        pg::call(contain_mutable_functions, reinterpret_cast<Node*>(tree)) || !stamper.add_query(tree)) {
        return std::nullopt;
    }
    std::string asked = select.sql;
    for (const pg::Value& parameter : select.parameters) {
        asked += image_of(parameter);
    }
    constexpr std::size_t name_length = 32;
    return QueryStamp{.name = policy::sha256_hex(asked).substr(0, name_length),
                      .meaning = policy::sha256_hex(asked + pg::call(nodeToString, tree) + stamper.text() +
                                                    forms_of(query))};
}

// A rewrite gives the heap another file, and a new column, whose default old tuples then show, another row.
std::string stamp_of_storage(const pg::OpenRelation& heap) {
    return fmt::format("{};{}", heap->rd_rel->relfilenode, version_of(RELOID, heap.id()));
}

} // namespace peersync::tables
