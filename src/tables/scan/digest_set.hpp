#pragma once

#include "wire/stream/difference.hpp"

#include <algorithm>
#include <bit>

namespace peersync::tables {

/// A few digests to be picked out of many, each as often as it is listed.
class DigestSet {
public:
    explicit DigestSet(std::vector<wire::Digest> digests)
        : digests_{std::move(digests)}, taken_(digests_.size()),
          maybe_(std::bit_ceil(32 * digests_.size())), left_{digests_.size()} {
        std::ranges::sort(digests_);
        for (const wire::Digest& digest : digests_) {
            maybe_[digest.high & (maybe_.size() - 1)] = true;
        }
    }

    /// Whether it was listed and not yet taken.
    bool take(const wire::Digest& digest) {
        if (!maybe_[digest.high & (maybe_.size() - 1)]) {
            return false;
        }
        for (auto at = std::ranges::lower_bound(digests_, digest); at != digests_.end() && *at == digest;
             ++at) {
            if (auto taken = taken_[at - digests_.begin()]; !taken) {
                taken = true;
                --left_;
                return true;
            }
        }
        return false;
    }

    [[nodiscard]] bool empty() const { return left_ == 0; }

private:
    std::vector<wire::Digest> digests_;
    std::vector<bool> taken_;
    /// Spares nearly every digest that is not listed the search.
    std::vector<bool> maybe_;
    std::size_t left_;
};

} // namespace peersync::tables
