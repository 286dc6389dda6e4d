#include "send/download/delta.hpp"

#include "store/history/progress.hpp"
#include "tables/scan/digest_log.hpp"
#include "tables/scan/digest_set.hpp"
#include "tables/scan/table_export.hpp"

namespace peersync::send {
namespace {

/// About as long as a batch of rows takes.
constexpr std::int64_t rows_between_checks = 100'000;

std::vector<tables::WantedRow> rows_with(std::vector<wire::Digest> digests,
                                         tables::DigestLog<wire::Digest>& log) {
    std::vector<tables::WantedRow> rows;
    tables::DigestSet wanted{std::move(digests)};
    if (!wanted.empty()) {
        std::int64_t position = 0;
        log.for_each([&](const wire::Digest& digest) {
            if (wanted.take(digest)) {
                rows.push_back({position, digest});
            }
            ++position;
        });
    }
    if (!wanted.empty()) {
        throw Error{Reason::protocol_violation, "the receiver's sketch asks for rows that are not here"};
    }
    return rows;
}

} // namespace

std::int64_t narrow_to_difference(tables::TableExport& rows, DeltaReceiver& receiver,
                                  const std::function<void()>& recheck) {
    wire::Summary summary;
    tables::DigestLog<wire::Digest> log;
    rows.for_each_digest([&](const wire::Digest& digest) {
        summary.add(digest);
        log.add(digest);
        store::Progress::pass(summary.rows());
        if (summary.rows() % rows_between_checks == 0) {
            recheck();
        }
    });
    recheck();
    wire::SketchMessage answer = receiver.ask(summary);

    std::optional<wire::Difference> difference;
    if (answer.is_same) {
        difference.emplace();
    } else if (answer.sketch) {
        log.for_each([&](const wire::Digest& digest) { answer.sketch->remove(digest); });
        difference = std::move(*answer.sketch).decode();
    }
    const bool is_narrowed = difference && rows.start_again_with(rows_with(difference->only_removed, log));
    recheck();
    if (!is_narrowed) {
        receiver.tell(std::nullopt);
        rows.start_again();
        return summary.rows();
    }
    receiver.tell(difference->only_added);
    return static_cast<std::int64_t>(difference->only_removed.size());
}

} // namespace peersync::send
