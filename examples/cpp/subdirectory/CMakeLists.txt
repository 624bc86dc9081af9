# Uses Charlier's source tree, as a submodule would. It needs no Python.
cmake_minimum_required(VERSION 3.21)
project(price LANGUAGES CXX)

add_subdirectory(../../.. charlier)

add_executable(price ../price.cpp)
target_link_libraries(price PRIVATE charlier::charlier)
