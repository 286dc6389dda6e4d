#include "receive/steps/spooled_feed.hpp"

#include "store/history/progress.hpp"
#include "wire/stream/row_batch.hpp"

namespace peersync::receive {

SpooledFeed::SpooledFeed(RowFeed& feed, const wire::TableRequest& table) : filter_{feed.start_table()} {
    // A row without columns has one NULL.
    const std::int64_t values_in_a_row = std::max<std::int64_t>(std::ssize(table.columns), 1);
    store::Progress::turn_to(0, store::Phase::receiving);
    std::int64_t values = 0;
    for (std::string batch; feed.read_rows(batch, values / values_in_a_row);) {
        for (wire::BatchReader reader{batch}; !reader.at_end(); reader.next_value()) {
            ++values;
        }
        std::size_t size = batch.size();
        file_.write(&size, sizeof size);
        file_.write(batch.data(), size);
        store::Progress::reach(values / values_in_a_row);
    }
    feed.end();
    file_.rewind();
}

bool SpooledFeed::read_rows(std::string& batch, std::int64_t /*rows_so_far*/) {
    std::size_t size = 0;
    if (!file_.read(&size, sizeof size)) {
        return false;
    }
    batch.resize(size);
    if (!file_.read(batch.data(), size)) {
        throw Error{Reason::internal_error, "a temporary file of rows is cut short"};
    }
    return true;
}

} // namespace peersync::receive
