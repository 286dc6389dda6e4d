// A change is one difference between the schemas, with the statements that mend it. A statement is built of
// pieces, and a piece that holds a peer's SQL says what that claims to be, so that none can be run unchecked.
#pragma once

#include "policy/table_name.hpp"
#include "receive/plan/options.hpp"
#include "receive/schema/diff/sql_text.hpp"

#include <map>
#include <string>
#include <vector>

namespace peersync::receive {

enum class Claim {
    /// The piece has only keywords, and names and values that were quoted here.
    none,
    type,
    collation,
    default_value,
    generation,
    constraint,
    /// What follows the table in CREATE INDEX.
    index,
    statistics,
    partition_key,
    bound,
    operator_class,
    /// The name of the function that subtracts a range's bounds.
    range_difference,
    /// No relation has this qualified name.
    free_name,
    /// A schema of this name would hide nothing from a role.
    harmless_schema,
    /// Anything, which runs only with `copy_code`.
    code,
};

struct Piece {
    std::string text;
    Claim claim = Claim::none;
    /// The part of `text` that the claim is about.
    std::string peer_sql = {};
    /// The type that an expression is assigned to.
    std::string result_type = {};
    /// If this is set, the statement can do without the piece, and this is its name in the list of what was
    /// left out.
    std::optional<std::string> if_left_out = {};
};

class DdlStatement {
public:
    DdlStatement() = default;
    // Implicit, since most statements have nothing of a peer's.
    DdlStatement(std::string own_text) { add(std::move(own_text)); }

    DdlStatement& add(std::string own_text) { return add(Piece{std::move(own_text)}); }
    DdlStatement& add(const std::string& before, Claim claim, const std::string& peer_sql,
                      const std::string& after = {}, const std::string& result_type = {}) {
        const std::string sql = for_reading_back(peer_sql);
        return add(Piece{before + sql + after, claim, sql, result_type});
    }
    DdlStatement& add(Piece piece) {
        pieces.push_back(std::move(piece));
        return *this;
    }
    /// Lets the statement do without its last piece. With an empty name, that is not worth a word.
    DdlStatement& or_leave_out(std::string name) {
        pieces.back().if_left_out = std::move(name);
        return *this;
    }

    std::vector<Piece> pieces;
};

/// Changes are made in this order, except where one needs what a later one creates.
enum class Stage {
    /// A new label must be committed before it can be used.
    add_label,
    create_schema,
    detach,
    drop_first,
    rename,
    define,
    adjust,
    constrain,
    refer,
    annotate,
    drop_last,
    /// Triggers, policies and constraints that the sender has not validated wait for the rows.
    after_rows,
};

struct SchemaChange {
    /// Returns the statements as a DBA would run them.
    [[nodiscard]] std::string sql() const {
        std::string text;
        for (const DdlStatement& statement : ways.empty() ? std::vector<DdlStatement>{} : ways.front()) {
            text += text.empty() ? "" : " ";
            for (const Piece& piece : statement.pieces) {
                text += piece.text;
            }
            text.erase(text.find_last_not_of("; \n") + 1) += ';';
        }
        return text;
    }

    /// Like `column public.orders.total`.
    std::string object;
    std::string difference;
    /// Each way is some statements. The first that works is taken.
    std::vector<std::vector<DdlStatement>> ways = {};
    Stage stage = Stage::define;
    /// This orders the changes of one stage.
    int rank = 0;
    /// The least `alter_schema` that makes the change. No pull makes one that has none.
    std::optional<AlterSchema> level = AlterSchema::none;
    bool needs_copy_code = false;

    /// The wanted object that the change creates or alters, if there is one.
    std::string id = {};
    bool creates = false;
    bool sets_sql = false;
    std::vector<std::string> needs = {};
    /// The table or the type that is changed, and the name of the part of it.
    policy::TableName whole = {};
    std::string part = {};
    /// The types of the columns that a peer's SQL may name although they are not there yet.
    std::map<std::string, std::string> new_columns = {};
    /// The statements may run the code of this table or domain, which was here before.
    std::optional<policy::TableName> runs_code_of = {};

    /// The pull cannot go on without it.
    bool is_essential = false;
    /// The old rows may be why it fails, so it is tried again once they have been replaced.
    bool is_retried = false;
    /// The difference can make the sender's rows fail here.
    bool refuses_rows = false;
    /// Nothing of the sender's is missing, so a pull does not list it.
    bool is_quiet = false;
};

} // namespace peersync::receive
