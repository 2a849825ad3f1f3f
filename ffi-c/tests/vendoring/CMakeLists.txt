cmake_minimum_required(VERSION 3.21)
project(vendoring C CXX)

if(FORM STREQUAL FetchContent)
  include(FetchContent)
  FetchContent_Declare(gate SOURCE_DIR "${CHECKOUT}")
  FetchContent_MakeAvailable(gate)
else()
  add_subdirectory("${CHECKOUT}" gate EXCLUDE_FROM_ALL)
endif()

add_executable(shared ../consumer/main.c)
target_link_libraries(shared PRIVATE gate::gate)
install(IMPORTED_RUNTIME_ARTIFACTS gate::gate LIBRARY DESTINATION lib)

add_executable(static "${CHECKOUT}/examples/cpp/load_once.cpp")
target_compile_features(static PRIVATE cxx_std_17)
target_link_libraries(static PRIVATE gate::gate_static)
