#include "receive/staging/received_rows.hpp"

#include "store/history/progress.hpp"

namespace peersync::receive {

ReceivedRows::ReceivedRows(const Target& target)
    : target_{target}, rejections_{target.plan, target.options.on_error} {}

void ReceivedRows::stream(RowFeed& feed, const std::string& encoding, const Consume& consume) {
    store::Progress::turn_to(target_.position, store::Phase::receiving);
    const pg::ActingAs owner = target_.rights.for_table_code();
    BatchDecoder decoder{target_.plan, encoding, rejections_};
    for (std::string batch; feed.read_rows(batch, decoder.rows_read());) {
        consume(decoder.decode(batch));
        store::Progress::reach(decoder.rows_read());
    }
    count_ = decoder.rows_read();
    store::Progress::expect(target_.position, count_);
}

void ReceivedRows::keep(RowFeed& feed, const std::string& encoding) {
    store_ = std::make_unique<pg::RowStore>(incoming_types(target_.plan));
    stream(feed, encoding, [&](const std::vector<IncomingRow>& rows) {
        for (const IncomingRow& row : rows) {
            store_->add(row.view());
        }
    });
}

void ReceivedRows::reject(std::int64_t ordinal, Error error) {
    if (rejections_.skips_bad_rows()) {
        return rejections_.reject(ordinal, {}, std::move(error));
    }
    pg::Cursor found{{.sql = "SELECT * FROM incoming WHERE c0 = $1",
                      .parameters = {pg::to_value(ordinal)},
                      .stores = {{"incoming", store_.get()}}}};
    rejections_.reject(ordinal, name_row(target_.plan, IncomingRow{found.next().value()}), std::move(error));
}

void ReceivedRows::reject_all(pg::Cursor& ordinals,
                              const std::function<Error(const pg::RowView&)>& error_for) {
    const pg::Memory scratch;
    while (const auto row = ordinals.next()) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        reject(DatumGetInt64(row->values[0]), error_for(*row));
    }
}

} // namespace peersync::receive
