cmake_minimum_required(VERSION 3.21)
project(charlier VERSION 0.2.0 LANGUAGES CXX)

include(CMakePackageConfigHelpers)

if(SKBUILD)
  set(CHARLIER_PYTHON ON)
endif()
option(CHARLIER_PYTHON "Build the Python module" OFF)
option(CHARLIER_IN_PLACE "Put the Python module beside the Python sources" OFF)
option(CHARLIER_INSTALL "Install the headers and the CMake package" ${PROJECT_IS_TOP_LEVEL})
option(CHARLIER_TESTS "Build the C++ tests" OFF)
option(CHARLIER_WERROR "Treat warnings as errors" OFF)

add_library(charlier INTERFACE)
add_library(charlier::charlier ALIAS charlier)
target_include_directories(charlier INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include> $<INSTALL_INTERFACE:include>)
target_compile_features(charlier INTERFACE cxx_std_20)

set(charlier_warnings -Wall -Wextra -Wpedantic -Wshadow -Wno-psabi $<$<BOOL:${CHARLIER_WERROR}>:-Werror>)

# The library has no dependencies, so its exported target is its whole package configuration. The wheel has the
# same layout inside the Python package, where get_include() and get_cmake_dir() look for it.
set(charlier_package_dir share/cmake/charlier)
set(charlier_version_file ${PROJECT_BINARY_DIR}/charlierConfigVersion.cmake)
# A program written against one release works with every later one.
write_basic_package_version_file(${charlier_version_file} COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)

if(CHARLIER_INSTALL)
  install(DIRECTORY cpp/include/ DESTINATION include)
  install(TARGETS charlier EXPORT charlier)
  install(EXPORT charlier NAMESPACE charlier:: FILE charlierConfig.cmake DESTINATION ${charlier_package_dir})
  install(FILES ${charlier_version_file} DESTINATION ${charlier_package_dir})
endif()

if(CHARLIER_IN_PLACE)
  set(in_place ${PROJECT_SOURCE_DIR}/python/charlier)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/cpp/include ${in_place}/include SYMBOLIC)
  file(COPY ${charlier_version_file} DESTINATION ${in_place}/${charlier_package_dir})
  export(TARGETS charlier NAMESPACE charlier:: FILE ${in_place}/${charlier_package_dir}/charlierConfig.cmake)
endif()

if(CHARLIER_PYTHON)
  add_subdirectory(cpp/bindings)
endif()

if(CHARLIER_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
