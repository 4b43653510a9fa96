# The core's building blocks, through their internal headers.
find_library(CMOCKA_LIBRARY cmocka)
if(NOT CMOCKA_LIBRARY)
  return()
endif()

foreach(name containers wire)
  add_executable(unit_${name} test_${name}.c)
  target_include_directories(unit_${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(unit_${name} PRIVATE plait ${CMOCKA_LIBRARY})
  add_test(NAME unit_${name} COMMAND unit_${name})
  set_tests_properties(unit_${name} PROPERTIES LABELS core)
endforeach()
