#include "tables/digests/cache_file.hpp"

#include "base/text.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/shared_memory.hpp"

#define XXH_INLINE_ALL
#include <fcntl.h>
#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

extern "C" {
#include <catalog/objectaccess.h>
#include <catalog/pg_class.h>
#include <catalog/pg_database.h>
#include <common/file_perm.h>
#include <storage/fd.h>
}

#include <algorithm>
#include <csignal>

namespace peersync::tables {
namespace {

namespace fs = std::filesystem;

/// Below it, a file is `<database>/<heap>/<connection>-<name>`, followed by `.<pid>` while it is in use.
constexpr const char* root = "base/pgsql_tmp/pgsql_tmp.peersync_digests";
/// If the tables of a nightly pull do not all fit, evicting the least recently used would leave none of use.
constexpr std::chrono::days safe_from_eviction{2};

const pg::Shared<std::uint64_t> shared_epoch{"pg_peersync digest cache"};
object_access_hook_type next_access_hook = nullptr;
/// Each value in a filter makes another file, which may never be asked for again.
constexpr std::size_t max_files_of_connection_and_heap = 8;

/// Lets a walk through all files take place once a second at most.
class Seldom {
public:
    bool is_due() {
        const auto now = std::chrono::steady_clock::now();
        const bool is_due = now - last_ >= std::chrono::seconds{1};
        last_ = is_due ? now : last_;
        return is_due;
    }

private:
    std::chrono::steady_clock::time_point last_;
};

/// What the cache held when this process last looked, and what the process has added since.
std::int64_t known_bytes = 0;

struct Footer {
    std::uint64_t trailer_bytes;
    std::uint64_t checksum;
};

std::uint64_t checksum_of(std::string_view stamp, std::string_view trailer) {
    return XXH3_64bits_withSeed(trailer.data(), trailer.size(), XXH3_64bits(stamp.data(), stamp.size()));
}

/// Returns zero unless the text starts with a number.
std::int64_t number_in(const fs::path& part, std::size_t start = 0) {
    return part.native().size() > start ? std::strtoll(part.c_str() + start, nullptr, 10) : 0;
}

/// The files have holes, which take no room.
std::int64_t room_taken(const struct stat& status) {
    return std::int64_t{status.st_blocks} * S_BLKSIZE;
}

std::optional<CacheEntry> entry_at(const fs::path& path) {
    struct stat status {};
    if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) {
        return std::nullopt;
    }
    return CacheEntry{.path = path,
                      .database = static_cast<Oid>(number_in(path.parent_path().parent_path().filename())),
                      .heap = static_cast<Oid>(number_in(path.parent_path().filename())),
                      .connection_id = number_in(path.filename()),
                      .user = static_cast<int>(number_in(path.extension(), 1)),
                      .bytes = room_taken(status),
                      .last_used = pg::Timestamp{std::chrono::seconds{status.st_mtime}}};
}

std::vector<fs::path> children_of(const fs::path& folder) {
    std::vector<fs::path> children;
    std::error_code failure;
    for (fs::directory_iterator child{folder, failure}, end; !failure && child != end;
         child.increment(failure)) {
        children.push_back(child->path());
    }
    return children;
}

/// Removes what processes have left behind. While the cache is too large, it also removes files that have not
/// been used for `unused`, the oldest first.
void evict(std::chrono::days unused) {
    std::vector<CacheEntry> entries = digest_cache_entries();
    std::erase_if(entries, [](const CacheEntry& entry) {
        return entry.user > 0 && kill(entry.user, 0) != 0 && unlink(entry.path.c_str()) == 0;
    });
    std::ranges::sort(entries, {}, &CacheEntry::last_used);
    known_bytes = 0;
    std::int64_t in_use = 0;
    for (const CacheEntry& entry : entries) {
        (entry.user == 0 ? known_bytes : in_use) += entry.bytes;
    }
    // Only a lowered limit evicts recent files. A file in use that outgrows the cache gives way itself.
    const std::int64_t pressure = unused == std::chrono::days{0} ? 0 : in_use;
    for (const CacheEntry& entry : entries) {
        const bool is_old = entry.last_used + unused <= std::chrono::system_clock::now();
        if (!fits_digest_cache(known_bytes + pressure) && is_old && entry.user == 0 &&
            unlink(entry.path.c_str()) == 0) {
            known_bytes -= entry.bytes;
        }
    }
    known_bytes += in_use;
}

/// Returns whether the cache is within its size, if need be without its old files.
bool has_grown_by(std::int64_t bytes) {
    static Seldom eviction;
    known_bytes += bytes;
    trim_digest_cache();
    if (!fits_digest_cache(known_bytes) && eviction.is_due()) {
        evict(safe_from_eviction);
    }
    return fits_digest_cache(known_bytes);
}

void remove_surplus_files(const fs::path& folder, std::int64_t connection_id) {
    std::vector<CacheEntry> entries;
    for (const fs::path& file : children_of(folder)) {
        if (auto entry = entry_at(file); entry && entry->connection_id == connection_id && entry->user == 0) {
            entries.push_back(std::move(*entry));
        }
    }
    std::ranges::sort(entries, std::greater{}, &CacheEntry::last_used);
    for (std::size_t i = max_files_of_connection_and_heap - 1; i < entries.size(); ++i) {
        unlink(entries[i].path.c_str());
    }
}

void make_folder(const fs::path& folder) {
    if (MakePGDirectory(folder.c_str()) != 0 && errno == ENOENT && folder.has_parent_path()) {
        make_folder(folder.parent_path());
        MakePGDirectory(folder.c_str());
    }
}

fs::path folder_of(Oid heap) {
    return fmt::format("{}/{}/{}", root, MyDatabaseId, heap);
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int part, void* argument) {
    if (next_access_hook != nullptr) {
        next_access_hook(access, catalog, object, part, argument);
    }
    if (access == OAT_DROP && part == 0 && (catalog == RelationRelationId || catalog == DatabaseRelationId)) {
        pg::boundary([&] {
            std::error_code ignored;
            fs::remove_all(catalog == RelationRelationId ? folder_of(object)
                                                         : fs::path{root} / std::to_string(object),
                           ignored);
        });
    }
}

} // namespace

bool fits_digest_cache(std::int64_t bytes) {
    return pg::is_preloaded() && bytes < pg::settings::digest_cache_bytes();
}

void trim_digest_cache() {
    static Seldom survey;
    if (pg::is_preloaded() && survey.is_due()) {
        evict(std::chrono::days{0});
    }
}

CacheFile::CacheFile(Oid heap, std::int64_t connection_id, std::string_view name)
    : home_{folder_of(heap) / fmt::format("{}-{}", connection_id, name)} {
    // A trigger may start a pull within a pull, so one process can have two files for one home.
    static unsigned taken = 0;
    path_ = fmt::format("{}-{}.{}", home_.native(), ++taken, MyProcPid);
    if (rename(home_.c_str(), path_.c_str()) != 0) {
        make_folder(home_.parent_path());
        remove_surplus_files(home_.parent_path(), connection_id);
    }
    descriptor_ = BasicOpenFile(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC);
    is_sound_ = descriptor_ >= 0 && futimens(descriptor_, nullptr) == 0;
}

CacheFile::~CacheFile() {
    if (!is_sound_ || !is_whole_ || rename(path_.c_str(), home_.c_str()) != 0) {
        struct stat status {};
        known_bytes -= stat(path_.c_str(), &status) == 0 ? room_taken(status) : 0;
        unlink(path_.c_str());
    }
    close();
}

std::string CacheFile::epoch() {
    std::uint64_t fresh = 0;
    randombytes_buf(&fresh, sizeof fresh);
    return std::to_string(
        shared_epoch.with([&](std::uint64_t& epoch) { return epoch = epoch != 0 ? epoch : fresh; }));
}

std::uint64_t CacheFile::write(std::uint64_t offset, std::span<const std::byte> bytes) {
    is_whole_ = false;
    const std::int64_t before = bytes_on_disk();
    is_sound_ = is_sound_ && pwrite(descriptor(), bytes.data(), bytes.size(), static_cast<off_t>(offset)) ==
                                 std::ssize(bytes);
    if (const std::int64_t growth = bytes_on_disk() - before; growth > 0 && !has_grown_by(growth)) {
        is_sound_ = false;
    }
    return XXH3_64bits(bytes.data(), bytes.size());
}

void CacheFile::read(std::uint64_t offset, std::span<std::byte> bytes, std::uint64_t checksum) {
    pg::check_for_interrupts();
    is_sound_ =
        is_sound_ && read_exactly(offset, bytes) && XXH3_64bits(bytes.data(), bytes.size()) == checksum;
}

std::optional<std::string> CacheFile::read_trailer(std::string_view stamp) {
    constexpr std::uint64_t max_trailer_bytes = std::uint64_t{128} << 20U;
    const auto size = static_cast<std::uint64_t>(std::max<off_t>(lseek(descriptor(), 0, SEEK_END), 0));
    Footer footer{};
    if (size < sizeof footer ||
        !read_exactly(size - sizeof footer, std::as_writable_bytes(std::span{&footer, 1})) ||
        footer.trailer_bytes > std::min(size - sizeof footer, max_trailer_bytes)) {
        return std::nullopt;
    }
    std::string trailer(footer.trailer_bytes, '\0');
    is_whole_ =
        read_exactly(size - sizeof footer - trailer.size(), std::as_writable_bytes(std::span{trailer})) &&
        checksum_of(stamp, trailer) == footer.checksum;
    return is_whole_ ? std::optional{std::move(trailer)} : std::nullopt;
}

void CacheFile::write_trailer(std::uint64_t offset, std::string_view stamp, std::string_view trailer) {
    const Footer footer{trailer.size(), checksum_of(stamp, trailer)};
    write(offset, std::as_bytes(std::span{trailer}));
    write(offset + trailer.size(), std::as_bytes(std::span{&footer, 1}));
    is_whole_ = ftruncate(descriptor(), static_cast<off_t>(offset + trailer.size() + sizeof footer)) == 0;
}

void CacheFile::clear() {
    is_whole_ = false;
    known_bytes -= bytes_on_disk();
    is_sound_ = is_sound_ && ftruncate(descriptor(), 0) == 0;
}

void CacheFile::close() {
    if (descriptor_ >= 0) {
        ::close(std::exchange(descriptor_, -1));
    }
}

int CacheFile::descriptor() {
    if (descriptor_ < 0) {
        descriptor_ = BasicOpenFile(path_.c_str(), O_RDWR | O_CLOEXEC);
    }
    return descriptor_;
}

std::int64_t CacheFile::bytes_on_disk() {
    struct stat status {};
    return fstat(descriptor(), &status) == 0 ? room_taken(status) : 0;
}

bool CacheFile::read_exactly(std::uint64_t offset, std::span<std::byte> bytes) {
    return pread(descriptor(), bytes.data(), bytes.size(), static_cast<off_t>(offset)) == std::ssize(bytes);
}

std::vector<CacheEntry> digest_cache_entries() {
    std::vector<CacheEntry> entries;
    for (const fs::path& database : children_of(root)) {
        for (const fs::path& heap : children_of(database)) {
            for (const fs::path& file : children_of(heap)) {
                if (std::optional<CacheEntry> entry = entry_at(file)) {
                    entries.push_back(std::move(*entry));
                }
            }
        }
    }
    return entries;
}

void watch_for_dropped_tables() {
    next_access_hook = std::exchange(object_access_hook, on_object_access);
}

} // namespace peersync::tables
