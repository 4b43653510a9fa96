cmake_minimum_required(VERSION 3.21)
project(plait VERSION 0.1.0 LANGUAGES C
  DESCRIPTION "A userland SCTP stack")

# The directories that are built beside the library, in an order that suits their dependencies.
set(all_parts src/cli src/sockets
  tests/sim tests/unit tests/scenario tests/soak tests/fuzz
  tests/io tests/cli tests/interop tests/sockets tests/datachannel tests/install
  bench examples examples/webrtc)

option(PLAIT_CORE_ONLY "Leave the socket driver and data channels out of the library" OFF)
option(PLAIT_USE_ISAL "Compute CRC32c with ISA-L if it is installed" ON)
option(PLAIT_LTO "Optimise a Release build across the core's files" ON)
option(PLAIT_INSTALL "Build the shared library and generate install rules" ${PROJECT_IS_TOP_LEVEL})
option(PLAIT_COVERAGE "Instrument for gcov" OFF)
option(PLAIT_FUZZ "Instrument for libFuzzer; needs Clang" OFF)
set(PLAIT_SANITIZE OFF CACHE STRING "ON: ASan, UBSan and the core's invariants; thread: TSan")
if(PROJECT_IS_TOP_LEVEL AND NOT PLAIT_CORE_ONLY)
  set(PLAIT_PARTS all CACHE STRING "Directories to build beside the library, or all")
endif()

include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Library.cmake)

if(PROJECT_IS_TOP_LEVEL)
  enable_testing()
endif()
foreach(part IN LISTS all_parts)
  if(PLAIT_PARTS STREQUAL "all" OR part IN_LIST PLAIT_PARTS)
    add_subdirectory(${part})
  endif()
endforeach()

if(PLAIT_INSTALL)
  include(cmake/Install.cmake)
endif()
