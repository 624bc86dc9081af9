# Uses an installed Charlier. Configure with one of:
#   -DCMAKE_PREFIX_PATH=<the prefix given to cmake --install>
#   -Dcharlier_DIR="$(python -c 'import charlier; print(charlier.get_cmake_dir())')"
cmake_minimum_required(VERSION 3.21)
project(price LANGUAGES CXX)

find_package(charlier 0.1 REQUIRED)

add_executable(price ../price.cpp)
target_link_libraries(price PRIVATE charlier::charlier)
