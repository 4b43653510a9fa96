include(${PROJECT_SOURCE_DIR}/tests/support/pytest.cmake)
find_library(CMOCKA_LIBRARY cmocka REQUIRED)

add_executable(test_datachannel link.c test_opening.c test_messages.c test_faults.c test_closing.c
  test_churn.c)
target_link_libraries(test_datachannel PRIVATE plait plait_sim ${CMOCKA_LIBRARY})
add_test(NAME datachannel COMMAND test_datachannel)
set_tests_properties(datachannel PROPERTIES LABELS core)

add_executable(pion-echo pion_echo.c)
target_link_libraries(pion-echo PRIVATE plait)
plait_add_pytest(datachannel_pion test_pion.py LABELS peer)
plait_add_pytest(datachannel_chromium test_chromium.py LABELS peer TIMEOUT 600)
