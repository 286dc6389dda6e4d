#include "receive/phoenix/reading.hpp"

#include "wire/phoenix/messages.hpp"

#include <algorithm>
#include <charconv>

namespace peersync::receive {
namespace {

using wire::Json;
using wire::Operator;

void require_sendable(bool holds) {
    if (!holds) {
        throw Error{Reason::invalid_filter, "a PhoenixKit sender cannot apply this filter"}.with_hint(
            "It takes a list of primary keys, as in id IN (1, 2), or a range of whole numbers, as in "
            "id BETWEEN 1 AND 9. Otherwise pull the whole table.");
    }
}

/// The largest and smallest numbers are refused, so that the caller can add or subtract 1.
std::int64_t whole_number(const wire::Literal& literal) {
    const std::string text = literal.text.value_or("");
    std::int64_t number = 0;
    const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), number);
    require_sendable(failure == std::errc{} && end == text.data() + text.size() && number != INT64_MIN &&
                     number != INT64_MAX);
    return number;
}

bool is_integer(std::string_view type) {
    return type == "smallint" || type == "integer" || type == "bigint";
}

void set_once(Json& members, const std::string& name, const Json& value) {
    require_sendable(members[name].is_null());
    members.set(name, value);
}

void add_condition(Json& members, const wire::Condition& condition, const wire::TableDescription& table) {
    if (condition.op == Operator::all) {
        for (const wire::Condition& part : condition.operands) {
            add_condition(members, part, table);
        }
        return;
    }
    const auto column = std::ranges::find(table.columns, condition.column, &wire::ColumnDescription::name);
    require_sendable(column != table.columns.end() && table.primary_key == std::vector{condition.column});
    const bool is_list = condition.op == Operator::eq || condition.op == Operator::in;
    require_sendable(is_list ? condition.values.size() <= wire::phoenix::max_ids : is_integer(column->type));
    Json ids = Json::array();
    switch (condition.op) {
    case Operator::eq:
    case Operator::in:
        for (const wire::Literal& value : condition.values) {
            require_sendable(value.text.has_value());
            ids.push_back(is_integer(column->type) ? Json{whole_number(value)} : Json{value.text});
        }
        return set_once(members, "ids", ids);
    case Operator::ge: return set_once(members, "id_start", whole_number(condition.values.at(0)));
    case Operator::gt: return set_once(members, "id_start", whole_number(condition.values.at(0)) + 1);
    case Operator::le: return set_once(members, "id_end", whole_number(condition.values.at(0)));
    case Operator::lt: return set_once(members, "id_end", whole_number(condition.values.at(0)) - 1);
    default: require_sendable(false);
    }
}

/// Returns the filter as the members `ids`, or `id_start` and `id_end`, which is all that the sender takes.
Json filter_members(const wire::Condition& filter, const wire::TableDescription& table) {
    Json members = Json::object();
    add_condition(members, filter, table);
    require_sendable(members["ids"].is_null() || members.members().size() == 1);
    return members;
}

} // namespace

PhoenixReading::PhoenixReading(PhoenixClient& client, const wire::TableDescription& table,
                               const wire::TableRequest& request, policy::Strategy strategy)
    : client_{client}, name_{wire::phoenix::name_of(table.name)}, mirrors_{strategy ==
                                                                           policy::Strategy::mirror},
      filter_{request.filter ? filter_members(*request.filter, table) : Json::object()},
      stage_{request.page ? Stage::previewing : Stage::starting}, end_{table.row_count} {
    if (request.page) {
        offset_ = request.page->offset;
        end_ = offset_ + std::min(request.page->limit.value_or(INT64_MAX), INT64_MAX - offset_);
    }
}

std::optional<PhoenixPage> PhoenixReading::next_page() {
    switch (stage_) {
    case Stage::starting: return first_page();
    case Stage::by_key: return page_by_key();
    case Stage::by_offset: return page_by_offset();
    case Stage::previewing: return offset_ < end_ ? std::optional{page_of_preview()} : std::nullopt;
    case Stage::done: break;
    }
    return std::nullopt;
}

PhoenixPage PhoenixReading::first_page() {
    PhoenixPage page = page_by_key();
    if (page.is_last || !page.next.is_null()) {
        return page;
    }
    // The count of the listing is older than the rows, and may be a guess.
    const std::int64_t listed = end_;
    if (mirrors_ || std::ssize(page.records) != end_ || end_ >= wire::phoenix::max_preview_rows) {
        end_ = client_.count(name_);
    }
    // A table that was cut off may since have shrunk to the length of the page, so the page is read again
    // between two counts.
    if (std::ssize(page.records) == end_ && end_ != listed) {
        page = client_.rows(name_, filter_);
        if (std::ssize(page.records) != end_ || client_.count(name_) != end_) {
            throw not_whole("Its count keeps changing.");
        }
    }
    if (std::ssize(page.records) == end_) {
        stage_ = Stage::done;
        return page;
    }
    if (!filter_.members().empty()) {
        throw not_whole("It does not say whether its answer has all the rows that pass the filter.");
    }
    if (mirrors_) {
        throw not_whole("It pages by offset only, which can skip rows that mirror would then delete.")
            .with_hint("Use the strategy overwrite, or update PhoenixKitSync there.");
    }
    stage_ = Stage::by_offset;
    return page_by_offset();
}

PhoenixPage PhoenixReading::page_by_key() {
    for (const auto& [name, value] : filter_.members()) {
        position_.set(name, value);
    }
    PhoenixPage page = client_.rows(name_, position_);
    if (!filter_.members().empty() && !page.is_filtered) {
        throw Error{Reason::invalid_filter, "\"{}\" does not apply filters", client_.peer().access().name}
            .with_hint("Pull the whole table.");
    }
    const bool goes_on = !page.next.is_null() && page.next["after"].dump() != position_["after"].dump();
    if (stage_ == Stage::by_key && !page.is_last && !goes_on) {
        throw not_whole("It has more rows, but does not say where to go on.");
    }
    stage_ = page.is_last ? Stage::done : Stage::by_key;
    position_ = page.next;
    return page;
}

PhoenixPage PhoenixReading::page_by_offset() {
    PhoenixPage page = client_.rows_at(name_, offset_, INT64_MAX);
    std::vector<std::size_t> hashes;
    for (const wire::JsonText& record : page.records) {
        hashes.push_back(std::hash<std::string_view>{}(record.raw()));
    }
    if (std::ranges::any_of(hashes, [&](std::size_t hash) { return seen_.contains(hash); })) {
        throw not_whole("Two of its pages had the same row.");
    }
    seen_.insert(hashes.begin(), hashes.end());
    offset_ += std::ssize(page.records);
    if (page.records.empty() || offset_ > end_) {
        if (offset_ != end_ || client_.count(name_) != end_) {
            throw not_whole(fmt::format(
                "It counted {} rows, and its pages had {}, or the count has changed since.", end_, offset_));
        }
        stage_ = Stage::done;
    }
    return page;
}

PhoenixPage PhoenixReading::page_of_preview() {
    PhoenixPage page = client_.rows_at(name_, offset_, end_ - offset_);
    page.records.resize(std::min<std::size_t>(page.records.size(), end_ - offset_));
    offset_ = page.records.empty() ? end_ : offset_ + std::ssize(page.records);
    return page;
}

Error PhoenixReading::not_whole(std::string_view why) const {
    return Error{Reason::incomplete_table, R"(cannot be sure to get all of table "{}" from "{}")",
                 printable(name_), client_.peer().access().name}
        .with_detail("{}", why)
        .with_hint("Pull again while the table is not being changed, or update PhoenixKitSync there.");
}

} // namespace peersync::receive
