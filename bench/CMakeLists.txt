find_library(USRSCTP_LIBRARY usrsctp)
find_library(JANSSON_LIBRARY jansson)
if(NOT USRSCTP_LIBRARY OR NOT JANSSON_LIBRARY OR NOT EXISTS ${PROJECT_SOURCE_DIR}/tests/sim)
  message(STATUS "plait_bench is left out: it needs libusrsctp-dev and libjansson-dev")
  return()
endif()

add_executable(plait_bench main.c rows.c harness.c pair.c memory.c crowd.c loopback.c bare.c
  usrsctp.c simulated.c iperf.c)
target_compile_definitions(plait_bench PRIVATE _GNU_SOURCE)
target_link_libraries(plait_bench PRIVATE plait plait_sim ${USRSCTP_LIBRARY} ${JANSSON_LIBRARY} m)
