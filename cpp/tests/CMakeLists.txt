find_package(Threads REQUIRED)

foreach(name IN ITEMS pricing volatility allocation)
  add_executable(test_${name} ${name}.cpp)
  target_link_libraries(test_${name} PRIVATE charlier::charlier Threads::Threads)
  target_compile_options(test_${name} PRIVATE ${charlier_warnings})
  add_test(NAME ${name} COMMAND test_${name})
endforeach()
