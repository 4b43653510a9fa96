find_library(SCTP_LIBRARY sctp)
find_package(Threads REQUIRED)

if(SCTP_LIBRARY)
  file(GLOB case_sources CONFIGURE_DEPENDS harness/*.c cases/*.c)
  add_executable(sockets_cases ${case_sources})
  target_include_directories(sockets_cases PRIVATE harness)
  target_compile_definitions(sockets_cases PRIVATE _GNU_SOURCE)
  target_link_libraries(sockets_cases PRIVATE ${SCTP_LIBRARY} Threads::Threads)
  # The cases stand for a user's program, and hand bad pointers to the C library on purpose.
  target_compile_options(sockets_cases PRIVATE -fno-sanitize=all
    -Wno-missing-field-initializers)
  target_link_options(sockets_cases PRIVATE -fno-sanitize=all)
endif()

include(${PROJECT_SOURCE_DIR}/tests/support/pytest.cmake)
plait_add_pytest(sockets_command test_command.py LABELS system)
plait_add_pytest(sockets_programs test_programs.py LABELS peer)
plait_add_pytest(sockets_linux_judges test_linux_judges.py LABELS peer TIMEOUT 600)
