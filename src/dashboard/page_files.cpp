#include "dashboard/page_files.hpp"

#include <algorithm>
#include <array>

#define PEERSYNC_PAGE_FILES(X)                                                                               \
    X(home, "home.html", "text/html")                                                                        \
    X(ended, "ended.html", "text/html")                                                                      \
    X(style, "style.css", "text/css")                                                                        \
    X(icon, "icon.svg", "image/svg+xml")                                                                     \
    X(app, "app.js", "text/javascript")                                                                      \
    X(chart, "chart.js", "text/javascript")                                                                  \
    X(parts, "parts.js", "text/javascript")                                                                  \
    X(sections, "sections.js", "text/javascript")

// C++ has no #embed before C++26, so the assembler reads each file, and ends it with a NUL.
#define PEERSYNC_EMBED(symbol, file, type)                                                                   \
    asm(".pushsection .rodata\npeersync_page_" #symbol ":\n.incbin \"dashboard/page/" file                   \
        "\"\n.byte 0\n.popsection");                                                                         \
    extern "C" [[gnu::visibility("hidden")]] const char peersync_page_##symbol[]; // NOLINT(*-avoid-c-arrays)
PEERSYNC_PAGE_FILES(PEERSYNC_EMBED)

namespace peersync::dashboard {

std::optional<PageFile> page_file(std::string_view name) {
#define PEERSYNC_LIST(symbol, file, type) PageFile{file, type "; charset=utf-8", peersync_page_##symbol},
    static const std::array files{PEERSYNC_PAGE_FILES(PEERSYNC_LIST)};
    const auto* found = std::ranges::find(files, name, &PageFile::name);
    return found == files.end() ? std::nullopt : std::optional{*found};
}

} // namespace peersync::dashboard
