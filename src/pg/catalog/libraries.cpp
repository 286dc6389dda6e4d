#include "pg/catalog/libraries.hpp"

#include "pg/core/guard.hpp"
#include "pg/server/settings.hpp"

#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <array>
#include <set>
#include <span>

namespace peersync::pg {
namespace {

constexpr auto statement_hooks = std::to_array<std::string_view>(
    {"post_parse_analyze_hook", "planner_hook", "get_relation_info_hook", "set_rel_pathlist_hook",
     "set_join_pathlist_hook", "join_search_hook", "create_upper_paths_hook", "ExecutorStart_hook",
     "ExecutorRun_hook", "ExecutorFinish_hook", "ExecutorEnd_hook", "ExecutorCheckPerms_hook",
     "ProcessUtility_hook", "object_access_hook", "row_security_policy_hook_permissive",
     "row_security_policy_hook_restrictive"});

/// Returns the table of strings that holds the names of all symbols which the object imports or exports.
std::string_view dynamic_strings(const dl_phdr_info& object) {
    const std::span headers{object.dlpi_phdr, object.dlpi_phnum};
    const auto dynamic = std::ranges::find(headers, ElfW(Word){PT_DYNAMIC}, &ElfW(Phdr)::p_type);
    if (dynamic == headers.end()) {
        return {};
    }
    ElfW(Addr) address = 0;
    std::size_t size = 0;
    // NOLINTBEGIN(performance-no-int-to-ptr): the loader gives addresses as numbers
    for (const auto* entry = reinterpret_cast<const ElfW(Dyn)*>(object.dlpi_addr + dynamic->p_vaddr);
         entry->d_tag != DT_NULL; ++entry) {
        address = entry->d_tag == DT_STRTAB ? entry->d_un.d_ptr : address;
        size = entry->d_tag == DT_STRSZ ? entry->d_un.d_val : size;
    }
    // Some loaders relocate this address, and others leave it as an offset.
    return {reinterpret_cast<const char*>(address < object.dlpi_addr ? address + object.dlpi_addr : address),
            size};
    // NOLINTEND(performance-no-int-to-ptr)
}

bool names_a_hook(const dl_phdr_info& object) {
    const std::string_view strings = dynamic_strings(object);
    const auto has = [&](std::string_view text) {
        return memmem(strings.data(), strings.size(), text.data(), text.size()) != nullptr;
    };
    // Every new session searches megabytes here, and the first test spares most libraries the others.
    return !strings.empty() && has("_hook") &&
           std::ranges::any_of(statement_hooks,
                               [&](std::string_view hook) { return has(std::string{hook} + '\0'); });
}

/// Turns `/usr/lib/postgis-3.so` into `postgis`.
std::string library_name(std::string_view path) {
    std::string_view name = path.substr(path.rfind('/') + 1);
    name = name.substr(0, name.find('.'));
    const std::size_t dash = name.rfind('-');
    const bool has_version = dash != std::string_view::npos &&
                             name.find_first_not_of("0123456789", dash + 1) == std::string_view::npos;
    return std::string{has_version ? name.substr(0, dash) : name};
}

/// Returns how many objects the process has ever loaded.
std::uint64_t count_of_loads() {
    std::uint64_t loads = 0;
    dl_iterate_phdr(
        [](dl_phdr_info* object, std::size_t /*size*/, void* result) {
            *static_cast<std::uint64_t*>(result) = object->dlpi_adds;
            return 1;
        },
        &loads);
    return loads;
}

std::set<std::string> libraries_naming_hooks() {
    std::vector<dl_phdr_info> objects;
    dl_iterate_phdr(
        [](dl_phdr_info* object, std::size_t /*size*/, void* result) {
            static_cast<std::vector<dl_phdr_info>*>(result)->push_back(*object);
            return 0;
        },
        &objects);
    Dl_info ours{};
    dladdr(&statement_hooks, &ours);
    std::set<std::string> names;
    // The first object is the server itself.
    for (const dl_phdr_info& object : std::span{objects}.subspan(1)) {
        if (std::string_view{object.dlpi_name} != ours.dli_fname && names_a_hook(object)) {
            names.insert(library_name(object.dlpi_name));
        }
    }
    return names;
}

} // namespace

std::vector<std::string> active_libraries() {
    static std::uint64_t loads_seen = 0;
    static std::set<std::string> with_hooks;
    if (const std::uint64_t loads = count_of_loads(); loads != loads_seen) {
        with_hooks = libraries_naming_hooks();
        loads_seen = loads;
    }
    std::vector<std::string> active{with_hooks.begin(), with_hooks.end()};
    for (const std::string& name : settings::passive_libraries()) {
        std::erase(active, library_name(name));
    }
    return active;
}

bool is_in_active_library(Oid function) {
    const std::vector<std::string> active = active_libraries();
    char* library = nullptr;
    char* symbol = nullptr;
    if (!active.empty()) {
        call(fmgr_symbol, function, &library, &symbol);
    }
    return library != nullptr && std::ranges::count(active, library_name(library)) > 0;
}

} // namespace peersync::pg
