include_guard(GLOBAL)

find_program(PLAIT_PYTHON python3 HINTS /usr/bin)

# plait_add_pytest(name file [LABELS label...] [TIMEOUT seconds] [ARGS argument...])
#
# Registers one pytest file as a test. The file can import `support`, and PLAIT_BUILD names the
# build directory. It counts as skipped when all of its cases were.
function(plait_add_pytest name file)
  cmake_parse_arguments(PARSE_ARGV 2 test "" TIMEOUT "LABELS;ARGS")
  if(NOT test_TIMEOUT)
    set(test_TIMEOUT 300)
  endif()
  get_filename_component(path ${file} ABSOLUTE)
  set(environment
    PLAIT_BUILD=${PROJECT_BINARY_DIR}
    PYTHONPATH=${PROJECT_SOURCE_DIR}/tests
    PYTHONDONTWRITEBYTECODE=1)
  add_test(NAME ${name}
    COMMAND ${PLAIT_PYTHON} -m pytest -q -rs --tb=short -p no:cacheprovider -p support.plugin
            ${path} ${test_ARGS})
  set_tests_properties(${name} PROPERTIES
    ENVIRONMENT "${environment}" LABELS "${test_LABELS}" TIMEOUT ${test_TIMEOUT}
    SKIP_RETURN_CODE 77)
endfunction()
