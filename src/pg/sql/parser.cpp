#include "pg/sql/parser.hpp"

extern "C" {
#include <parser/parse_type.h>
#include <parser/parser.h>
#include <utils/syscache.h>
}

namespace peersync::pg {
namespace {

Error syntax_error(std::string_view expected) {
    Error error;
    error.sqlstate = "42601";
    error.message = fmt::format("syntax error: expected {}", expected);
    return error;
}

} // namespace

RawStmt* parse_statement(const char* text) {
    const List* statements = call(raw_parser, text, RAW_PARSE_DEFAULT);
    if (list_length(statements) != 1) {
        throw syntax_error("one statement");
    }
    return linitial_node(RawStmt, statements);
}

Node* parse_expression(const char* text) {
    // In this mode the parser takes what may follow SELECT, so all but one bare column must be absent.
    const List* statements = call(raw_parser, text, RAW_PARSE_PLPGSQL_EXPR);
    SelectStmt* select = castNode(SelectStmt, linitial_node(RawStmt, statements)->stmt);
    SelectStmt bare{};
    bare.type = T_SelectStmt;
    bare.targetList = select->targetList;
    if (list_length(select->targetList) != 1 ||
        linitial_node(ResTarget, select->targetList)->name != nullptr || !call(equal, select, &bare)) {
        throw syntax_error("one expression");
    }
    return linitial_node(ResTarget, select->targetList)->val;
}

std::optional<ColumnType> parse_type(const char* text) {
    ColumnType found;
    call([&] {
        const TypeName* name = linitial_node(TypeName, raw_parser(text, RAW_PARSE_TYPE_NAME));
        if (Type type = LookupTypeName(nullptr, name, &found.modifier, true)) {
            found.type = typeTypeId(type);
            ReleaseSysCache(type);
        }
    });
    return found.type == InvalidOid ? std::nullopt : std::optional{found};
}

} // namespace peersync::pg
