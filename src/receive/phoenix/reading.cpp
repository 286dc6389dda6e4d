#include "receive/phoenix/reading.hpp"

#include "receive/phoenix/filter.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

namespace peersync::receive {

using wire::Json;

PhoenixReading::PhoenixReading(PhoenixClient& link, const wire::TableDescription& table,
                               const wire::TableRequest& request, policy::Strategy strategy)
    : link_{link}, name_{wire::phoenix::name_of(table.name)}, mirrors_{strategy == policy::Strategy::mirror},
      filter_{request.filter ? phoenix_filter(*request.filter, table) : Json::object()},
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
        end_ = link_.count(name_);
    }
    // A table that was cut off may since have shrunk to the length of the page. It takes a count on each
    // side.
    if (std::ssize(page.records) == end_ && end_ != listed) {
        page = link_.rows(name_, filter_);
        if (std::ssize(page.records) != end_ || link_.count(name_) != end_) {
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
    PhoenixPage page = link_.rows(name_, position_);
    if (!filter_.members().empty() && !page.is_filtered) {
        throw Error{Reason::invalid_filter, "\"{}\" does not apply filters", link_.link().access().name}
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
    PhoenixPage page = link_.rows_at(name_, offset_, INT64_MAX);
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
        if (offset_ != end_ || link_.count(name_) != end_) {
            throw not_whole(fmt::format(
                "It counted {} rows, and its pages had {}, or the count has changed since.", end_, offset_));
        }
        stage_ = Stage::done;
    }
    return page;
}

PhoenixPage PhoenixReading::page_of_preview() {
    PhoenixPage page = link_.rows_at(name_, offset_, end_ - offset_);
    page.records.resize(std::min<std::size_t>(page.records.size(), end_ - offset_));
    offset_ = page.records.empty() ? end_ : offset_ + std::ssize(page.records);
    return page;
}

Error PhoenixReading::not_whole(std::string_view why) const {
    return Error{Reason::incomplete_table, R"(cannot be sure to get all of table "{}" from "{}")",
                 printable(name_), link_.link().access().name}
        .with_detail("{}", why)
        .with_hint("Pull again while the table is not being changed, or update PhoenixKitSync there.");
}

} // namespace peersync::receive
