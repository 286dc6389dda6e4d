// This unit keeps the files of the digest cache, within peersync.digest_cache_size. No fault of a file is an
// error: the file then says that it is unsound, and is thrown away.
//
// The files lie among PostgreSQL's temporary files, so no backup has them and a restart removes them. A
// process takes a file by renaming it, and so no two ever use one at the same time.
#pragma once

#include "pg/core/guard.hpp"
#include "pg/core/value.hpp"

#include <filesystem>
#include <span>

namespace peersync::tables {

/// Whether the cache could hold that many bytes, if it held nothing else.
bool fits_digest_cache(std::int64_t bytes);

/// Brings the cache within its size, which may have been lowered. It is cheap to call often.
void trim_digest_cache();

class CacheFile : pg::NonCopyable {
public:
    /// Takes the file out of the cache, or makes an empty one.
    CacheFile(Oid heap, std::int64_t connection_id, std::string_view name);
    /// Puts the file back, if it is whole.
    ~CacheFile();

    /// Returns a text that is new after each crash, which may have cost any file any of its writes.
    static std::string epoch();

    /// Returns the checksum that read() asks for. A file that outgrows the cache becomes unsound.
    std::uint64_t write(std::uint64_t offset, std::span<const std::byte> bytes);
    void read(std::uint64_t offset, std::span<std::byte> bytes, std::uint64_t checksum);

    /// Returns nothing unless the file ends with a whole trailer that has this stamp.
    std::optional<std::string> read_trailer(std::string_view stamp);
    /// Ends the file with a trailer at `offset`. The file is whole from then until the next write.
    void write_trailer(std::uint64_t offset, std::string_view stamp, std::string_view trailer);
    void clear();

    /// Gives the file descriptor back until it is needed again.
    void close();
    void condemn() { is_sound_ = false; }
    [[nodiscard]] bool is_sound() const { return is_sound_; }

private:
    int descriptor();
    std::int64_t bytes_on_disk();
    bool read_exactly(std::uint64_t offset, std::span<std::byte> bytes);

    std::filesystem::path home_;
    std::filesystem::path path_;
    int descriptor_ = -1;
    bool is_sound_ = true;
    bool is_whole_ = false;
};

struct CacheEntry {
    std::filesystem::path path;
    Oid database;
    Oid heap;
    std::int64_t connection_id;
    /// The process that has taken the file, or zero.
    int user;
    std::int64_t bytes;
    pg::Timestamp last_used;
};

/// Lists the files of all databases.
std::vector<CacheEntry> digest_cache_entries();

/// Has the files of a table or a database removed when it is dropped. Called once, when the library is
/// preloaded.
void watch_for_dropped_tables();

} // namespace peersync::tables
