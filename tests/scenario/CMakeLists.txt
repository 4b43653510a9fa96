# Each test_NAME.c is one program and one test. The other files hold what they share.
find_library(CMOCKA_LIBRARY cmocka)
if(NOT CMOCKA_LIBRARY)
  return()
endif()

file(GLOB scenarios CONFIGURE_DEPENDS test_*.c)
file(GLOB shared CONFIGURE_DEPENDS *.c)
list(FILTER shared EXCLUDE REGEX "/test_[^/]*$")
set(libraries plait_scenario OpenSSL::Crypto)
if(shared)
  add_library(scenario_shared STATIC ${shared})
  target_link_libraries(scenario_shared PUBLIC ${libraries})
  set(libraries scenario_shared)
endif()

add_custom_target(scenarios)
foreach(source ${scenarios})
  get_filename_component(name ${source} NAME_WE)
  string(REGEX REPLACE "^test_" "scenario_" name ${name})
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${libraries})
  add_dependencies(scenarios ${name})
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES LABELS core TIMEOUT 600)
endforeach()

add_test(NAME conformance_citations COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR}
  -P ${CMAKE_CURRENT_SOURCE_DIR}/cited_tests.cmake)
