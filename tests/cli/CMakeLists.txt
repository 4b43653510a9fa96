include(${PROJECT_SOURCE_DIR}/tests/support/pytest.cmake)

find_library(CMOCKA_LIBRARY cmocka)
if(CMOCKA_LIBRARY)
  add_executable(test_cli_parsers test_parsers.c)
  target_link_libraries(test_cli_parsers PRIVATE plait_cli_parsers ${CMOCKA_LIBRARY})
  add_test(NAME cli.parsers COMMAND test_cli_parsers)
  set_tests_properties(cli.parsers PROPERTIES LABELS sanitize)

  add_executable(test_cli_echo test_echo.c ${PROJECT_SOURCE_DIR}/src/cli/echo.c)
  target_link_libraries(test_cli_echo PRIVATE plait_cli_parsers plait ${CMOCKA_LIBRARY})
  add_test(NAME cli.echo COMMAND test_cli_echo)
  set_tests_properties(cli.echo PROPERTIES LABELS sanitize)
endif()

foreach(topic usage transfer failures control auth observe networks)
  plait_add_pytest(cli.${topic} test_${topic}.py LABELS system)
endforeach()
