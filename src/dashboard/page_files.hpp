// The files of page/ are part of the library, so that the dashboard needs nothing else installed.
#pragma once

#include <optional>
#include <string_view>

namespace peersync::dashboard {

struct PageFile {
    std::string_view name;
    std::string_view content_type;
    std::string_view content;
};

std::optional<PageFile> page_file(std::string_view name);

} // namespace peersync::dashboard
