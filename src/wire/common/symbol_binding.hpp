// This function finds out whether the dynamic linker leads a library's own calls astray. It only reads the
// loader's tables, so it can be asked before the library is first called.
#pragma once

#include <optional>
#include <string>

namespace peersync::wire {

/// The path of the shared library that holds the code at `address`, if that library's calls of its own
/// function `name` reach a function of the same name in another part of the process.
std::optional<std::string> library_misbound_to(const char* name, const void* address);

} // namespace peersync::wire
