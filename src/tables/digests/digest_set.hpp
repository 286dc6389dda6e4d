// This unit picks a few digests out of many. Each is picked as often as it is listed, since a table without a
// key may hold the same row twice.
#pragma once

#include "wire/stream/difference.hpp"

#include <algorithm>
#include <bit>

namespace peersync::tables {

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

    /// Returns whether the digest was listed and had not yet been taken.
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
    /// A filter that saves the search for nearly every digest that is not listed.
    std::vector<bool> maybe_;
    std::size_t left_;
};

} // namespace peersync::tables
