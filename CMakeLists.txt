# For FetchContent and add_subdirectory. It runs cargo, and defines the same two targets as an
# installation does: gate::gate, the shared library, and gate::gate_static.
cmake_minimum_required(VERSION 3.14)

file(STRINGS Cargo.toml version_line REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gate VERSION ${version} LANGUAGES NONE)

if(TARGET gate::gate)
  return()
endif()

find_program(GATE_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin"
  DOC "The cargo that builds libgate")
if(NOT GATE_CARGO)
  message(FATAL_ERROR "libgate is written in Rust, and cargo was not found. Install Rust, or set "
    "GATE_CARGO to the path of cargo.")
endif()
set(GATE_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH
  "Where cargo builds libgate. Build trees may share one.")
set(GATE_RUST_TARGET "" CACHE STRING "The Rust target to cross-compile libgate for")
if(CMAKE_CROSSCOMPILING AND NOT GATE_RUST_TARGET)
  message(FATAL_ERROR "To cross-compile libgate, set GATE_RUST_TARGET to a Rust target such as "
    "aarch64-unknown-linux-gnu, and tell cargo its linker.")
endif()

set(cargo_options --locked --release --package gate-ffi --target-dir "${GATE_CARGO_TARGET_DIR}")
set(cargo_output "${GATE_CARGO_TARGET_DIR}/release")
if(GATE_RUST_TARGET)
  list(APPEND cargo_options --target "${GATE_RUST_TARGET}")
  set(cargo_output "${GATE_CARGO_TARGET_DIR}/${GATE_RUST_TARGET}/release")
endif()

# The loader looks for the shared library under its SONAME, so the copy has that name.
set(soname libgate.so.${PROJECT_VERSION_MAJOR})
set(shared "${PROJECT_BINARY_DIR}/${soname}")
set(static "${PROJECT_BINARY_DIR}/libgate.a")

# This runs on every build, since only cargo knows whether anything has changed.
add_custom_target(gate_cargo_build ALL
  COMMAND "${GATE_CARGO}" build ${cargo_options}
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${cargo_output}/libgate.so" "${shared}"
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${cargo_output}/libgate.a" "${static}"
  BYPRODUCTS "${shared}" "${static}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  USES_TERMINAL
  VERBATIM)

add_library(gate::gate SHARED IMPORTED GLOBAL)
set_target_properties(gate::gate PROPERTIES
  IMPORTED_LOCATION "${shared}"
  IMPORTED_SONAME "${soname}")

add_library(gate::gate_static STATIC IMPORTED GLOBAL)
file(STRINGS ffi-c/packaging/system-libs system_libs REGEX "^-l")
separate_arguments(system_libs)
set_target_properties(gate::gate_static PROPERTIES
  IMPORTED_LOCATION "${static}"
  INTERFACE_LINK_LIBRARIES "${system_libs}")

foreach(library gate::gate gate::gate_static)
  target_include_directories(${library} INTERFACE "${PROJECT_SOURCE_DIR}/include")
  add_dependencies(${library} gate_cargo_build)
endforeach()
