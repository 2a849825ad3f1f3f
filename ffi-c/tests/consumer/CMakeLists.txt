cmake_minimum_required(VERSION 3.11)
project(consumer C)

find_package(gate ${VERSION} REQUIRED)

add_executable(shared main.c)
target_link_libraries(shared PRIVATE gate::gate)

add_executable(static main.c)
target_link_libraries(static PRIVATE gate::gate_static)
