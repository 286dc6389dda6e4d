#include "tables/schema/money.hpp"

#include "base/text.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"
#include "wire/common/element_text.hpp"

#include <algorithm>
#include <charconv>
#include <clocale>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>

// Its own header, pg_locale.h, needs those of ICU.
struct lconv* PGLC_localeconv();
}

namespace peersync::tables {
namespace {

/// The text form of a type that is made of others.
struct Container {
    std::string_view punctuation;
    /// The types of a composite's fields, or else the one type of all elements.
    std::vector<Oid> parts;
    bool is_composite = false;
};

Container container_of(Oid type) {
    pg::call(check_stack_depth);
    switch (pg::call(get_typtype, type)) {
    case TYPTYPE_RANGE: return {"[](),", {pg::call(get_range_subtype, type)}};
    case TYPTYPE_MULTIRANGE:
        return {"{}[](),", {pg::call(get_range_subtype, pg::call(get_multirange_range, type))}};
    case TYPTYPE_COMPOSITE: {
        Container composite{.punctuation = "(),", .parts = {}, .is_composite = true};
        TupleDesc shape = pg::call(lookup_rowtype_tupdesc_copy, type, -1);
        for (int i = 0; i < shape->natts; ++i) {
            if (const auto* field = TupleDescAttr(shape, i); !field->attisdropped) {
                composite.parts.push_back(field->atttypid);
            }
        }
        return composite;
    }
    default: break;
    }
    const Oid element = pg::call(get_element_type, type);
    return element == InvalidOid ? Container{} : Container{"{},", {element}};
}

/// Takes one element off the front of `text`, and returns it without its quotes and escapes.
std::string take_element(std::string_view& text, std::string_view punctuation) {
    std::string element;
    bool is_quoted = false;
    while (!text.empty() && (is_quoted || punctuation.find(text.front()) == std::string_view::npos)) {
        const bool is_escaped =
            text.size() > 1 && (text.front() == '\\' || (is_quoted && text.starts_with("\"\"")));
        if (is_escaped || text.front() != '"') {
            element += text[is_escaped ? 1 : 0];
        } else {
            is_quoted = !is_quoted;
        }
        text.remove_prefix(is_escaped ? 2 : 1);
    }
    return element;
}

/// Whether an element as it is spelled stands for no value: a gap, the bounds of an array, NULL or an empty
/// range.
bool is_no_value(std::string_view spelled) {
    const std::string word = lowered(trimmed(spelled));
    return word.empty() || word.ends_with('=') || word == "null" || word == "empty";
}

using Respelling = std::string (*)(const std::string& money);

/// Returns the text form of a value with each money value in it replaced. Malformed text stays malformed.
std::string respelled(std::string_view text, Oid type, Respelling respell) {
    const Oid base = pg::call(getBaseType, type);
    if (base == MONEYOID) {
        return respell(std::string{text});
    }
    const Container container = container_of(base);
    std::string result;
    for (std::size_t field = 0; !text.empty(); pg::check_for_interrupts()) {
        if (container.punctuation.find(text.front()) != std::string_view::npos) {
            field += container.is_composite && text.front() == ',' ? 1 : 0;
            result += text.front();
            text.remove_prefix(1);
            continue;
        }
        const std::string_view before = text;
        const std::string element = take_element(text, container.punctuation);
        const std::string_view spelled = before.substr(0, before.size() - text.size());
        if (field >= container.parts.size() || is_no_value(spelled) || !has_money(container.parts[field])) {
            result += spelled;
            continue;
        }
        const std::string changed = respelled(element, container.parts[field], respell);
        const bool is_bare = changed.find_first_not_of("-.0123456789") == std::string::npos;
        result += is_bare ? changed : wire::quoted_element(changed);
    }
    return result;
}

/// This and the decimal point follow the rules of PostgreSQL's cash_in().
std::size_t money_scale() {
    const auto digits = static_cast<unsigned char>(pg::call(PGLC_localeconv)->frac_digits);
    return digits > 10 ? 2 : digits;
}

std::int64_t parsed_money(const std::string& text) {
    return DatumGetInt64(
        pg::call([&] { return DirectFunctionCall1(cash_in, CStringGetDatum(text.c_str())); }));
}

std::string printed_money(std::int64_t units) {
    return pg::call([&] { return DatumGetCString(DirectFunctionCall1(cash_out, Int64GetDatum(units))); });
}

/// Amounts have no trailing zeros, so that two sites spell and digest them alike.
std::string amount_of(const std::string& money) {
    const std::int64_t units = parsed_money(money);
    const std::size_t scale = money_scale();
    std::string amount = fmt::format("{:0{}}", units, scale + (units < 0 ? 2 : 1));
    amount.insert(amount.size() - scale, ".");
    amount.erase(amount.find_last_not_of('0') + 1);
    return amount.ends_with('.') ? amount.substr(0, amount.size() - 1) : amount;
}

std::optional<std::int64_t> units_of(std::string_view amount) {
    const std::size_t point = std::min(amount.find('.'), amount.size());
    std::string fraction{amount.substr(std::min(point + 1, amount.size()))};
    fraction.erase(fraction.find_last_not_of('0') + 1);
    if (point == 0 || fraction.size() > money_scale()) {
        return std::nullopt;
    }
    fraction.resize(money_scale(), '0');
    const std::string digits = std::string{amount.substr(0, point)} + fraction;
    std::int64_t units = 0;
    const auto [end, fault] = std::from_chars(digits.data(), digits.data() + digits.size(), units);
    return fault == std::errc{} && end == digits.data() + digits.size() ? std::optional{units} : std::nullopt;
}

Error does_not_fit(const std::string& text) {
    return Error{Reason::inexact_value, R"(amount "{}" has no exact form as money)", printable(text, 80)}
        .with_detail("Under this lc_monetary, money has {} digits after the point.", money_scale())
        .with_hint("Give both sides the same lc_monetary, or make the column numeric.");
}

std::string money_of(const std::string& amount) {
    if (const std::optional<std::int64_t> units = units_of(amount)) {
        return printed_money(*units);
    }
    throw does_not_fit(amount);
}

std::string significant_digits(std::string text) {
    std::erase_if(text, [](char c) { return c < '0' || c > '9'; });
    text.erase(text.find_last_not_of('0') + 1);
    return text.erase(0, text.find_first_not_of('0'));
}

std::string unless_rounded(const std::string& money) {
    if (significant_digits(money) != significant_digits(std::to_string(parsed_money(money)))) {
        throw does_not_fit(money);
    }
    return money;
}

char* respelled_copy(const char* text, Oid type, Respelling respell) {
    const std::string result = has_money(type) ? respelled(text, type, respell) : text;
    return pg::call(pstrdup, result.c_str());
}

} // namespace

bool has_money(Oid type) {
    const Oid base = pg::call(getBaseType, type);
    return base == MONEYOID || std::ranges::any_of(container_of(base).parts, has_money);
}

std::string money_format() {
    constexpr std::int64_t sample = 123'456'789;
    return pg::from_server(printed_money(sample) + ' ' + printed_money(-sample));
}

bool travels_as_amounts(const wire::ColumnDescription& column) {
    return column.money_format && *column.money_format != money_format();
}

char* to_amounts(const char* text, Oid type) {
    return respelled_copy(text, type, amount_of);
}

char* from_amounts(const char* text, Oid type) {
    return respelled_copy(text, type, money_of);
}

void refuse_rounded_money(const char* text, Oid type) {
    respelled_copy(text, type, unless_rounded);
}

bool fits_money(std::string_view amount) {
    return units_of(amount).has_value();
}

std::string with_local_decimal_point(std::string amount) {
    if (const std::string_view point = pg::call(PGLC_localeconv)->mon_decimal_point; point.size() == 1) {
        std::ranges::replace(amount, '.', point.front());
    }
    return amount;
}

} // namespace peersync::tables
