find_package(Threads REQUIRED)

foreach(name IN ITEMS pricing volatility allocation contracts operations two_widths book surface early_exercise)
  add_executable(test_${name} ${name}.cpp)
  target_link_libraries(test_${name} PRIVATE charlier::charlier Threads::Threads)
  target_compile_options(test_${name} PRIVATE ${charlier_warnings})
  add_test(NAME ${name} COMMAND test_${name})
endforeach()

add_library(one_double_a_lane OBJECT two_widths.cpp)
target_compile_definitions(one_double_a_lane PRIVATE CHARLIER_SCALAR)
target_compile_options(one_double_a_lane PRIVATE ${charlier_warnings})
target_link_libraries(one_double_a_lane PRIVATE charlier::charlier)
target_link_libraries(test_two_widths PRIVATE one_double_a_lane)
