find_library(JANSSON_LIBRARY jansson REQUIRED)

# The parsers stand apart, so that they can be tested and fuzzed alone.
add_library(plait_cli_parsers STATIC control_parse.c key_file.c values.c)
target_include_directories(plait_cli_parsers PUBLIC . ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(plait_cli_parsers PUBLIC _GNU_SOURCE)

add_executable(plait_cli
  chart.c client.c configure.c connect.c console.c control.c demo.c describe_event.c
  describe_status.c echo.c interrupt.c line_reader.c listen.c main.c option_table.c options.c
  pcap.c perf.c relay.c report.c sender.c session.c sink.c trace.c)
set_target_properties(plait_cli PROPERTIES OUTPUT_NAME plait)
target_compile_definitions(plait_cli PRIVATE _FILE_OFFSET_BITS=64)
target_link_libraries(plait_cli PRIVATE plait_cli_parsers plait_runner plait ${JANSSON_LIBRARY})
