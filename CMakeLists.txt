cmake_minimum_required(VERSION 3.20)
project(nkprobe VERSION 0.1.0 LANGUAGES CXX)

option(NKPROBE_TESTS "Build the unit and property tests" OFF)
option(NKPROBE_BENCHMARKS "Build the benchmarks" OFF)
option(NKPROBE_FUZZERS "Build the fuzzers, which needs clang" OFF)
option(NKPROBE_SANITIZE "Build with ASan and UBSan" OFF)
option(NKPROBE_UNITY "Compile each folder as one file" ON)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
add_compile_options(-Wall -Wextra -Werror -Wno-missing-field-initializers)
string(REPLACE -O3 -O2 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
if(NOT CMAKE_BUILD_TYPE AND NOT NKPROBE_SANITIZE)
  set(CMAKE_BUILD_TYPE Release)
endif()
if(NKPROBE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -gline-tables-only)
  add_link_options(-fsanitize=address,undefined)
endif()
if(NKPROBE_FUZZERS)
  add_compile_options(-O1 -fsanitize=fuzzer-no-link)
endif()

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_package(Boost REQUIRED)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(pugixml REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(yaml-cpp REQUIRED)
pkg_check_modules(tins REQUIRED IMPORTED_TARGET libtins)
pkg_check_modules(pcap REQUIRED IMPORTED_TARGET libpcap)

# Gives a target every source below the folders, as one unity file for each folder.
function(nkprobe_sources target)
  foreach(root IN LISTS ARGN)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${root}/*.cpp)
    list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
    foreach(source IN LISTS sources)
      cmake_path(GET source PARENT_PATH folder)
      cmake_path(GET folder FILENAME group)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
    endforeach()
    target_sources(${target} PRIVATE ${sources})
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${NKPROBE_UNITY} UNITY_BUILD_MODE GROUP)
endfunction()

foreach(library learner probes agent)
  add_library(${library} STATIC)
  nkprobe_sources(${library} ${library})
  target_include_directories(${library}
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}> $<INSTALL_INTERFACE:include/nkprobe>)
  target_compile_features(${library} PUBLIC cxx_std_20)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME nkprobe_${library})
endforeach()
target_link_libraries(learner
  PUBLIC absl::flat_hash_map absl::flat_hash_set absl::inlined_vector absl::btree absl::strings fmt::fmt
  PRIVATE pugixml::pugixml)
target_link_libraries(probes
  PUBLIC absl::flat_hash_map absl::inlined_vector fmt::fmt
  PRIVATE PkgConfig::tins PkgConfig::pcap $<BUILD_INTERFACE:Boost::headers> Threads::Threads)
target_link_libraries(agent
  PUBLIC learner probes nlohmann_json::nlohmann_json
  PRIVATE Boost::headers pugixml::pugixml SQLite::SQLite3 yaml-cpp Threads::Threads)

add_executable(nkprobe agent/cli/main.cpp)
target_link_libraries(nkprobe PRIVATE agent CLI11::CLI11)
target_compile_definitions(nkprobe PRIVATE NKPROBE_VERSION="${PROJECT_VERSION}")

include(packaging/install.cmake)
enable_testing()
add_subdirectory(tests)
