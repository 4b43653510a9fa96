find_library(CMOCKA_LIBRARY cmocka)
if(NOT CMOCKA_LIBRARY)
  message(STATUS "The driver's tests are left out: they need libcmocka-dev")
  return()
endif()

# The linker sends these calls through faults.c.
set(wrapped socket setsockopt sendmsg sendmmsg recvmsg recvmmsg)
list(TRANSFORM wrapped PREPEND "LINKER:--wrap=")

add_library(plait_io_fixture OBJECT hosts.c nodes.c faults.c)
target_compile_definitions(plait_io_fixture PUBLIC _GNU_SOURCE)
target_link_libraries(plait_io_fixture PUBLIC plait ${CMOCKA_LIBRARY})
target_link_options(plait_io_fixture PUBLIC ${wrapped})

foreach(name resolve transfer ports faults addresses steering rest)
  add_executable(test_io_${name} test_${name}.c)
  target_link_libraries(test_io_${name} PRIVATE plait_io_fixture)
  add_test(NAME io_${name} COMMAND test_io_${name})
  set_tests_properties(io_${name} PROPERTIES LABELS "system;sanitize" SKIP_RETURN_CODE 77 TIMEOUT 300)
endforeach()
