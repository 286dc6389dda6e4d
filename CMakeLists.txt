# The same sources as the Makefile, for editors, unit tests and sanitizers. Installing is the Makefile's job.
#
#   cmake -B build/cmake -DPEERSYNC_SANITIZE=address,undefined && cmake --build build/cmake
#   ctest --test-dir build/cmake
cmake_minimum_required(VERSION 3.22)
project(pg_peersync LANGUAGES CXX)

set(PEERSYNC_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")
option(PEERSYNC_WERROR "Make warnings errors" OFF)
option(PEERSYNC_FUZZ "Build the targets of test/fuzz, which takes clang" OFF)

set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# The lists that the Makefile reads too.
set_property(DIRECTORY PROPERTY CMAKE_CONFIGURE_DEPENDS
             scripts/compiler-flags.txt scripts/libraries.txt src/folders.txt)
file(STRINGS scripts/compiler-flags.txt flags REGEX "^-")
file(READ scripts/libraries.txt libraries)
string(REGEX MATCHALL "[ ,]-l[a-z0-9_]+" libraries "${libraries}")
list(TRANSFORM libraries REPLACE "^.-l" "")
file(STRINGS src/folders.txt folders REGEX "^[a-z]")
string(REGEX REPLACE ";pg/.*" "" pure_folders "${folders}")
list(TRANSFORM pure_folders REPLACE "[ /].*" "")
list(REMOVE_DUPLICATES pure_folders)

# CMake itself takes CXXFLAGS and LDFLAGS from the environment, but not CPPFLAGS.
set(PEERSYNC_CPPFLAGS "$ENV{CPPFLAGS}" CACHE STRING "Preprocessor flags")
string(PREPEND CMAKE_CXX_FLAGS "${PEERSYNC_CPPFLAGS} ")
separate_arguments(given_flags UNIX_COMMAND "${CMAKE_CXX_FLAGS}")

add_compile_options(${flags} $<$<BOOL:${PEERSYNC_WERROR}>:-Werror>)
if(PEERSYNC_SANITIZE)
  add_compile_options(-fsanitize=${PEERSYNC_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${PEERSYNC_SANITIZE})
endif()

execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/check-libraries ${CMAKE_CXX_COMPILER} ${given_flags}
                COMMAND_ERROR_IS_FATAL ANY)
find_package(Threads REQUIRED)
find_program(PG_CONFIG pg_config REQUIRED)
execute_process(COMMAND ${PG_CONFIG} --includedir-server OUTPUT_VARIABLE server_headers
                OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
execute_process(COMMAND ${PG_CONFIG} --includedir OUTPUT_VARIABLE client_headers
                OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
execute_process(COMMAND ${PG_CONFIG} --libdir OUTPUT_VARIABLE client_libraries
                OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_library(libpq pq HINTS ${client_libraries} REQUIRED)

list(TRANSFORM pure_folders REPLACE ".+" "src/\\0/*.cpp" OUTPUT_VARIABLE pure_patterns)
file(GLOB_RECURSE pure_sources CONFIGURE_DEPENDS ${pure_patterns})
file(GLOB_RECURSE server_sources CONFIGURE_DEPENDS src/*.cpp)
list(REMOVE_ITEM server_sources ${pure_sources})

# A unity build compiles each folder as one translation unit, as the Makefile does.
foreach(source ${pure_sources} ${server_sources})
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(RELATIVE_PATH folder)
  string(MAKE_C_IDENTIFIER ${folder} group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()

file(GLOB page_files CONFIGURE_DEPENDS src/dashboard/page/*)
set_source_files_properties(src/dashboard/page_files.cpp PROPERTIES OBJECT_DEPENDS "${page_files}")

# The folders that never see PostgreSQL's headers.
add_library(peersync_pure OBJECT ${pure_sources})
target_include_directories(peersync_pure PUBLIC src)
target_link_libraries(peersync_pure PUBLIC ${libraries} Threads::Threads)

add_library(pg_peersync MODULE ${server_sources})
set_target_properties(pg_peersync PROPERTIES PREFIX "")
target_include_directories(pg_peersync SYSTEM PRIVATE ${server_headers} ${client_headers})
target_link_libraries(pg_peersync PRIVATE peersync_pure ${libpq})
target_link_options(pg_peersync PRIVATE LINKER:--version-script=${PROJECT_SOURCE_DIR}/src/exports.map)

set_target_properties(peersync_pure pg_peersync PROPERTIES UNITY_BUILD_MODE GROUP)

if(PEERSYNC_FUZZ)
  target_compile_options(peersync_pure PRIVATE -O1 -fsanitize=fuzzer-no-link)
  file(GLOB fuzz_sources CONFIGURE_DEPENDS test/fuzz/*.cpp)
  add_custom_target(fuzzers)
  foreach(source ${fuzz_sources})
    cmake_path(GET source STEM name)
    add_executable(fuzz_${name} ${source})
    target_compile_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(fuzz_${name} PRIVATE peersync_pure)
    add_dependencies(fuzzers fuzz_${name})
  endforeach()
  target_sources(fuzz_sockets PRIVATE src/workers/ipc/message.cpp)
endif()

include(CTest)
if(BUILD_TESTING)
  find_package(GTest REQUIRED)
  include(GoogleTest)
  file(GLOB unit_sources CONFIGURE_DEPENDS test/unit/*.cpp)
  add_executable(unit_tests ${unit_sources})
  target_link_libraries(unit_tests PRIVATE peersync_pure GTest::gmock GTest::gtest_main)
  gtest_discover_tests(unit_tests DISCOVERY_MODE PRE_TEST)
endif()
