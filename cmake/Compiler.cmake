# The language level, warnings and instrumentation of everything in this project.

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wvla -Wformat-security
  "$<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes;-Wmissing-prototypes>")

if(PROJECT_IS_TOP_LEVEL)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  if(NOT CMAKE_BUILD_TYPE AND (PLAIT_SANITIZE OR PLAIT_COVERAGE))
    set(CMAKE_BUILD_TYPE Debug)
  elseif(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
  endif()
  add_compile_options(-fstack-protector-strong)
  add_link_options(LINKER:-z,relro,-z,now)
endif()

# The preloaded library is left out: it runs inside programs that have no sanitizer runtime.
function(plait_instrument)
  set(wanted "$<NOT:$<STREQUAL:$<TARGET_PROPERTY:NAME>,plait_preload>>")
  add_compile_options("$<${wanted}:${ARGN}>")
  add_link_options("$<${wanted}:${ARGN}>")
endfunction()

if(PLAIT_SANITIZE STREQUAL "thread")
  plait_instrument(-fsanitize=thread)
  add_compile_options(-O1 -g)
elseif(PLAIT_SANITIZE)
  plait_instrument(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(-Og -g1 -fno-omit-frame-pointer -UNDEBUG)
  add_compile_definitions(PLAIT_CHECK_INVARIANTS)
endif()
if(PLAIT_FUZZ)
  plait_instrument(-fsanitize=fuzzer-no-link)
endif()
if(PLAIT_COVERAGE)
  plait_instrument(--coverage)
  add_compile_definitions(NDEBUG) # an assertion that holds would count as a missed branch
endif()
