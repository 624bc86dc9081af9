set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(default_levels baseline avx2 avx512)
else()
  set(default_levels baseline)
endif()
set(CHARLIER_LEVELS "${default_levels}" CACHE STRING "Instruction sets to compile the kernels for")
set(flags_baseline "")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mfma)

# Contraction is off so that a lane and a scalar round alike, and a price does not depend on its place in a batch.
add_library(charlier_module_options INTERFACE)
target_link_libraries(charlier_module_options INTERFACE charlier)
target_compile_options(charlier_module_options INTERFACE
  $<$<NOT:$<CONFIG:Debug>>:-O2> -ffp-contract=off -fno-math-errno ${charlier_warnings})

file(GLOB module_sources CONFIGURE_DEPENDS *.cpp)
file(GLOB kernel_sources CONFIGURE_DEPENDS kernels/*.cpp)
# The methods that need nothing but their factory. The others have a file of their own in kernels/.
foreach(method IN ITEMS small_time adjoint cumulant exact fourier finite_difference hagan)
  configure_file(kernels/method.cpp.in kernels/${method}.cpp @ONLY)
  list(APPEND kernel_sources ${CMAKE_CURRENT_BINARY_DIR}/kernels/${method}.cpp)
endforeach()
pybind11_add_module(_core NO_EXTRAS ${module_sources})
target_link_libraries(_core PRIVATE charlier_module_options Threads::Threads)

# Most of these files' time goes on pybind11, so a full build compiles them as one. A build in place is repeated
# after each edit, and keeps them apart.
if(NOT CHARLIER_IN_PLACE)
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  set_source_files_properties(built_in.cpp dispatch.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endif()

# The order matters. Inline functions outside the instruction sets' namespaces, such as the standard library's, are
# compiled with each set's flags, and the linker keeps the first copy: that must be the one for the lowest set.
# Archives are linked after the module's own objects; object libraries would come before them.
foreach(level IN ITEMS baseline avx2 avx512)
  if(level IN_LIST CHARLIER_LEVELS)
    add_library(kernels_${level} STATIC ${kernel_sources})
    set_target_properties(kernels_${level} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
    # Files that are compiled together parse and optimise what they share only once, which saves a quarter.
    if(NOT CHARLIER_IN_PLACE)
      set_target_properties(kernels_${level} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 8)
    endif()
    target_compile_options(kernels_${level} PRIVATE ${flags_${level}})
    target_compile_definitions(kernels_${level} PRIVATE CHARLIER_ISA=${level})
    target_link_libraries(kernels_${level} PRIVATE charlier_module_options)
    target_link_libraries(_core PRIVATE kernels_${level})
    target_compile_definitions(_core PRIVATE CHARLIER_HAS_${level})
  endif()
endforeach()

if(CHARLIER_IN_PLACE)
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${in_place})
endif()
install(TARGETS _core LIBRARY DESTINATION .)
