#include "wire/common/symbol_binding.hpp"

#include <dlfcn.h>
#include <link.h>

#include <cstdint>
#include <string_view>

namespace peersync::wire {
namespace {

/// The value of a tag in the library's dynamic section, or 0.
std::uintptr_t dynamic_value(const link_map& library, int tag) {
    const ElfW(Dyn)* entry = library.l_ld;
    while (entry->d_tag != DT_NULL && entry->d_tag != tag) {
        ++entry;
    }
    return entry->d_tag == tag ? entry->d_un.d_val : 0;
}

template <class Entry>
const Entry* dynamic_table(const link_map& library, int tag) {
    // On some processors the loader leaves these addresses relative to the library's.
    const std::uintptr_t address = dynamic_value(library, tag);
    // NOLINTNEXTLINE(performance-no-int-to-ptr): ELF holds addresses as numbers
    return reinterpret_cast<const Entry*>(address < library.l_addr ? library.l_addr + address : address);
}

template <class Relocation>
bool table_names(const link_map& library, int table_tag, int size_tag, std::string_view name) {
    const auto* relocations = dynamic_table<Relocation>(library, table_tag);
    const auto* symbols = dynamic_table<ElfW(Sym)>(library, DT_SYMTAB);
    const auto* names = dynamic_table<char>(library, DT_STRTAB);
    for (std::size_t i = 0; i < dynamic_value(library, size_tag) / sizeof(Relocation); ++i) {
        const std::uint64_t info = relocations[i].r_info;
        if (name == names + symbols[sizeof(void*) == 8 ? ELF64_R_SYM(info) : ELF32_R_SYM(info)].st_name) {
            return true;
        }
    }
    return false;
}

/// A library that was linked with -Bsymbolic-functions does not ask the loader for its own functions.
bool asks_the_loader_for(const link_map& library, std::string_view name) {
    const auto calls_name =
        dynamic_value(library, DT_PLTREL) == DT_RELA ? table_names<ElfW(Rela)> : table_names<ElfW(Rel)>;
    return calls_name(library, DT_JMPREL, DT_PLTRELSZ, name) ||
           table_names<ElfW(Rela)>(library, DT_RELA, DT_RELASZ, name) ||
           table_names<ElfW(Rel)>(library, DT_REL, DT_RELSZ, name);
}

const link_map* module_at(const void* address) {
    Dl_info symbol{};
    void* module = nullptr;
    return dladdr1(address, &symbol, &module, RTLD_DL_LINKMAP) != 0 ? static_cast<link_map*>(module)
                                                                    : nullptr;
}

} // namespace

std::optional<std::string> library_misbound_to(const char* name, const void* address) {
    const link_map* library = module_at(address);
    const bool is_misbound = library != nullptr && module_at(dlsym(RTLD_DEFAULT, name)) != library &&
                             asks_the_loader_for(*library, name);
    return is_misbound ? std::optional<std::string>{library->l_name} : std::nullopt;
}

} // namespace peersync::wire
