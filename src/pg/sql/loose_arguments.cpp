#include "pg/sql/loose_arguments.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/tree.hpp"
#include "policy/table_name.hpp"

#include <algorithm>
#include <span>
#include <utility>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_type.h>
#include <parser/analyze.h>
#include <parser/parse_coerce.h>
#include <parser/parse_param.h>
#include <tcop/utility.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/syscache.h>
}

namespace peersync::pg {
namespace {

struct Declaration {
    oidvector* types;
    List* defaults;
    const char* library;
};

Declaration declaration_of(Oid function) {
    return call([&] {
        HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
        if (row == nullptr) {
            elog(ERROR, "cache lookup failed for function %u", function);
        }
        const auto text_of = [&](AttrNumber column, const char* otherwise) {
            bool is_null = false;
            const Datum value = SysCacheGetAttr(PROCOID, row, column, &is_null);
            return is_null ? otherwise : TextDatumGetCString(value);
        };
        return Declaration{.types = &reinterpret_cast<Form_pg_proc>(GETSTRUCT(row))->proargtypes,
                           .defaults =
                               static_cast<List*>(stringToNode(text_of(Anum_pg_proc_proargdefaults, "<>"))),
                           .library = text_of(Anum_pg_proc_probin, "")};
    });
}

/// The text of an array starts with its bounds if they are unusual.
Value as_list(const Value& passed, Oid type, std::string_view name) {
    const std::string text{trimmed(passed.as<std::string>())};
    if (text.starts_with('{') || text.starts_with('[')) {
        return to_value(text).converted_to(type);
    }
    const std::vector<std::string> entries = policy::split_name_list(text);
    // A variable that was never set must not empty a list of rules.
    if (entries.empty()) {
        throw Error{Reason::invalid_argument, "{} is blank", name}.with_hint("Use '{{}}' for an empty list.");
    }
    return to_value(entries).converted_to(type);
}

/// The parser's state while it infers the types of parameters. No header declares it.
struct InferredParameters {
    Oid** types;
    int* count;
};

/// Returns the hook that goes with that state, or null if the state does not look as expected.
ParseParamRefHook inferring_hook() {
    ParseState sample{};
    Oid* types = nullptr;
    int count = 0;
    call(setup_parse_variable_parameters, &sample, &types, &count);
    const auto* state = static_cast<const InferredParameters*>(sample.p_ref_hook_state);
    return state->types == &types && state->count == &count ? sample.p_paramref_hook : nullptr;
}

/// Returns the types that the client will be told. There are none unless the parser has inferred them.
std::span<Oid> inferred_types(const ParseState& parser) {
    static const ParseParamRefHook inferring = inferring_hook();
    if (inferring == nullptr || parser.p_paramref_hook != inferring) {
        return {};
    }
    const auto* state = static_cast<const InferredParameters*>(parser.p_ref_hook_state);
    return {*state->types, static_cast<std::size_t>(*state->count)};
}

Param* untyped_parameter(Node* node) {
    Param* parameter = IsA(node, Param) ? castNode(Param, node) : nullptr;
    return parameter != nullptr && parameter->paramkind == PARAM_EXTERN && parameter->paramtype == UNKNOWNOID
               ? parameter
               : nullptr;
}

void infer_from_call(const FuncExpr& function, std::span<Oid> types) {
    const std::vector<Node*> arguments = pointers_in<Node>(function.args);
    for (std::size_t i = 0; i < arguments.size(); ++i) {
        const auto* named = IsA(arguments[i], NamedArgExpr) ? castNode(NamedArgExpr, arguments[i]) : nullptr;
        Node* argument = named != nullptr ? reinterpret_cast<Node*>(named->arg) : arguments[i];
        if (const Param* parameter = untyped_parameter(argument)) {
            const std::vector<Oid> intended = intended_types(function.funcid);
            const std::size_t position = named != nullptr ? static_cast<std::size_t>(named->argnumber) : i;
            if (position < intended.size() && intended[position] != InvalidOid) {
                types[parameter->paramid - 1] = intended[position];
            }
        }
    }
}

/// Returns the part of a statement that can hold parameters, or null.
Node* analyzed_part(Query* statement) {
    Node* utility = statement->utilityStmt;
    if (utility == nullptr) {
        return reinterpret_cast<Node*>(statement);
    }
    return IsA(utility, CallStmt) ? reinterpret_cast<Node*>(castNode(CallStmt, utility)->funcexpr)
                                  : reinterpret_cast<Node*>(call(UtilityContainsQuery, utility));
}

void type_parameters(const ParseState& parser, Query* statement) {
    const std::span<Oid> types = inferred_types(parser);
    if (std::ranges::find(types, Oid{UNKNOWNOID}) == types.end()) {
        return;
    }
    Node* tree = analyzed_part(statement);
    walk_query(tree, [&](Node* node) {
        if (IsA(node, FuncExpr)) {
            infer_from_call(*castNode(FuncExpr, node), types);
        }
    });
    walk_query(tree, [&](Node* node) {
        if (Param* parameter = untyped_parameter(node)) {
            parameter->paramtype = types[parameter->paramid - 1];
            parameter->paramcollid = call(get_typcollation, parameter->paramtype);
        }
    });
}

post_parse_analyze_hook_type next_analyze_hook = nullptr;

void after_analysis(ParseState* parser, Query* statement, JumbleState* jumble) {
    if (parser->p_coerce_param_hook != nullptr) {
        boundary([&] { type_parameters(*parser, statement); });
    }
    if (next_analyze_hook != nullptr) {
        next_analyze_hook(parser, statement, jumble);
    }
}

} // namespace

std::vector<Oid> intended_types(Oid function) {
    const Declaration declared = declaration_of(function);
    const bool is_ours = std::string_view{declared.library}.ends_with("/pg_peersync");
    const int first_default = declared.types->dim1 - list_length(declared.defaults);
    std::vector<Oid> types(declared.types->dim1, InvalidOid);
    for (int i = 0; is_ours && i < declared.types->dim1; ++i) {
        if (declared.types->values[i] == ANYOID) {
            types[i] =
                i < first_default
                    ? JSONBOID
                    : call(exprType, static_cast<Node*>(list_nth(declared.defaults, i - first_default)));
        }
    }
    return types;
}

Value as_intended(const Value& passed, Oid type, std::string_view name) {
    const Oid base = call(getBaseType, passed.type);
    if (passed.is_null || base == type) {
        return {.type = type, .datum = passed.datum, .is_null = passed.is_null};
    }
    const TYPCATEGORY category = call(TypeCategory, base);
    const bool is_text = category == TYPCATEGORY_STRING || category == TYPCATEGORY_UNKNOWN;
    if (type == JSONBOID && (is_text || base == JSONOID)) {
        return passed.converted_to(type);
    }
    if (type != JSONBOID && (is_text || category == TYPCATEGORY_ARRAY || category == TYPCATEGORY_NETWORK)) {
        return as_list(passed, type, name);
    }
    throw Error{Reason::invalid_argument, "{} cannot be of type {}", name, type_name(passed.type)}.with_hint(
        "Give {}.", type == JSONBOID ? "json, jsonb or text" : "an array, or a list in text with commas");
}

void type_loose_parameters() {
    next_analyze_hook = std::exchange(post_parse_analyze_hook, after_analysis);
}

} // namespace peersync::pg
