cmake_minimum_required(VERSION 3.18)
project(plait VERSION 0.1.0 LANGUAGES C)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wvla)

find_package(OpenSSL 3 REQUIRED COMPONENTS Crypto)
find_library(ISAL_LIBRARY isal)

file(GLOB library_sources CONFIGURE_DEPENDS
  src/util/*.c src/wire/*.c src/endpoint/*.c src/assoc/*.c src/send/*.c src/receive/*.c
  src/path/*.c src/ext/*.c src/io/*.c src/datachannel/*.c)
add_library(plait STATIC ${library_sources})
target_include_directories(plait PUBLIC include PRIVATE src)
target_link_libraries(plait PRIVATE OpenSSL::Crypto)
if(ISAL_LIBRARY)
  target_compile_definitions(plait PRIVATE PLAIT_HAVE_ISAL)
  target_link_libraries(plait PRIVATE ${ISAL_LIBRARY})
endif()

enable_testing()
file(GLOB parts CONFIGURE_DEPENDS src/*/CMakeLists.txt tests/*/CMakeLists.txt
  bench/CMakeLists.txt examples/CMakeLists.txt examples/*/CMakeLists.txt)
foreach(part ${parts})
  get_filename_component(directory ${part} DIRECTORY)
  add_subdirectory(${directory})
endforeach()
