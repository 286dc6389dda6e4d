#include "pg/sql/function.hpp"

#include "pg/catalog/version.hpp"
#include "pg/sql/loose_arguments.hpp"
#include "wire/common/invite.hpp"

#include <algorithm>
#include <memory>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_type.h>
#include <funcapi.h>
#include <utils/syscache.h>
#include <utils/tuplestore.h>
}

namespace peersync::pg {
namespace {

Error outdated_script(std::string_view what) {
    return Error{Reason::internal_error, "the installed SQL of pg_peersync does not match its library"}
        .with_detail("{}", what)
        .with_hint("Run ALTER EXTENSION pg_peersync UPDATE.");
}

} // namespace

Call::Call(FunctionCallInfo info) : info_{info} {
    Oid* types = nullptr;
    char** names = nullptr;
    char* modes = nullptr;
    const int count = call([&] {
        HeapTuple function = SearchSysCache1(PROCOID, ObjectIdGetDatum(info->flinfo->fn_oid));
        if (function == nullptr) {
            elog(ERROR, "cache lookup failed for function %u", info->flinfo->fn_oid);
        }
        const int all = get_func_arg_info(function, &types, &names, &modes);
        ReleaseSysCache(function);
        return all;
    });
    for (int i = 0; i < count; ++i) {
        if (modes == nullptr || (modes[i] != PROARGMODE_OUT && modes[i] != PROARGMODE_TABLE)) {
            names_.emplace_back(names == nullptr ? "" : names[i]);
            const int position = static_cast<int>(types_.size());
            const bool varies = IsPolymorphicType(types[i]) || types[i] == ANYOID;
            types_.push_back(varies ? get_fn_expr_argtype(info->flinfo, position) : types[i]);
        }
    }
    intended_types_ = std::find(types, types + count, ANYOID) != types + count
                          ? intended_types(info->flinfo->fn_oid)
                          : std::vector<Oid>(types_.size(), InvalidOid);
    // An upgrade can add arguments to a function for which an open cursor has a plan.
    if (names_.size() != static_cast<std::size_t>(info->nargs)) {
        throw Error{Reason::sync_disabled, "pg_peersync was updated after this statement had been planned"}
            .with_hint("Run the statement again.");
    }
    const TypeFuncClass kind = call(get_call_result_type, info, &result_type_, &result_shape_);
    if (info->flinfo->fn_retset) {
        call(InitMaterializedSRF, info, kind == TYPEFUNC_SCALAR ? MAT_SRF_USE_EXPECTED_DESC : 0);
        result_shape_ = castNode(ReturnSetInfo, info->resultinfo)->setDesc;
    }
}

Value Call::value(std::string_view name) const {
    const auto found = std::ranges::find(names_, name);
    if (found == names_.end()) {
        throw outdated_script(fmt::format("The function has no argument \"{}\".", name));
    }
    const auto index = static_cast<std::size_t>(found - names_.begin());
    const Oid intended = intended_types_[index];
    return intended == InvalidOid ? as_passed(index) : as_intended(as_passed(index), intended, name);
}

Value Call::as_passed(std::size_t index) const {
    return {.type = types_[index], .datum = info_->args[index].value, .is_null = info_->args[index].isnull};
}

bool Call::has_secret_argument() const {
    for (std::size_t i = 0; i < names_.size(); ++i) {
        const std::string& name = names_[i];
        const bool is_secret = name.ends_with("password") || name == "token" || name == "auth_token_hash" ||
                               name == "invite" || name == "code" || name == "auto_sync_options";
        const Value argument = as_passed(i);
        const bool is_text =
            intended_types_[i] == InvalidOid ? argument.type == TEXTOID : intended_types_[i] != JSONBOID;
        // An invite or a server's address may also be pasted into the wrong argument.
        const auto has_login = [](const std::string& text) {
            return wire::Invite::resembles(text) || wire::PlainServer::resembles(text);
        };
        if (!argument.is_null && (is_secret || (is_text && has_login(argument.as<std::string>())))) {
            return true;
        }
    }
    return false;
}

void Call::add_values(const std::vector<Value>& values) {
    if (result_shape_ == nullptr) {
        result_ = values.at(0).converted_to(result_type_);
        return;
    }
    if (values.size() != static_cast<std::size_t>(result_shape_->natts)) {
        throw outdated_script("The function returns another number of columns.");
    }
    std::vector<Datum> datums(values.size());
    const auto nulls = std::make_unique<bool[]>(values.size()); // vector<bool> has no array of bools.
    for (int i = 0; i < result_shape_->natts; ++i) {
        const Value column = values[i].converted_to(TupleDescAttr(result_shape_, i)->atttypid);
        datums[i] = column.datum;
        nulls[i] = column.is_null;
    }
    call([&] {
        if (info_->flinfo->fn_retset) {
            tuplestore_putvalues(castNode(ReturnSetInfo, info_->resultinfo)->setResult, result_shape_,
                                 datums.data(), nulls.get());
        } else {
            result_.datum =
                HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(result_shape_), datums.data(), nulls.get()));
            result_.is_null = false;
        }
    });
}

Datum Call::run(FunctionCallInfo info, void (*body)(Call&)) {
    return boundary([&] {
        Call current{info};
        const bool has_secret = current.has_secret_argument();
        try {
            // Once for each place in a query, not for each row.
            if (info->flinfo->fn_extra == nullptr) {
                require_matching_sql();
                info->flinfo->fn_extra = info->flinfo;
            }
            body(current);
        } catch (Error& error) {
            error.hides_statement = has_secret;
            throw;
        }
        info->isnull = current.result_.is_null && current.result_type_ != VOIDOID && !info->flinfo->fn_retset;
        return current.result_.datum;
    });
}

} // namespace peersync::pg
