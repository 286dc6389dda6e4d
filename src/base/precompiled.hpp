// The library headers that nearly every folder needs. The Makefile compiles them once, and starts each
// translation unit from the result. No file may rely on that: CMake and clang-tidy do without this header.
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
