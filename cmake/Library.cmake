# The static library `plait` and the shared `plait_shared`, from one set of objects.

find_package(OpenSSL 3 REQUIRED COMPONENTS Crypto)
set(library_dependencies OpenSSL::Crypto)
if(PLAIT_USE_ISAL)
  find_library(ISAL_LIBRARY isal)
  find_path(ISAL_INCLUDE_DIR isa-l/crc.h)
  if(ISAL_LIBRARY AND ISAL_INCLUDE_DIR)
    set(have_isal ON)
    list(APPEND library_dependencies ${ISAL_LIBRARY})
  else()
    message(STATUS "ISA-L (libisal-dev) is missing: CRC32c uses the slower portable code")
  endif()
endif()

# Compiles the sources of the named directories under src/.
function(plait_add_objects name)
  list(TRANSFORM ARGN REPLACE ".+" "${PROJECT_SOURCE_DIR}/src/\\0/*.c" OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS ${patterns})
  if(NOT sources)
    return()
  endif()
  add_library(${name} OBJECT ${sources})
  target_include_directories(${name} PRIVATE include src)
  target_compile_options(${name} PRIVATE -fno-semantic-interposition)
endfunction()

plait_add_objects(plait_core util wire endpoint assoc send receive path ext)
target_link_libraries(plait_core PRIVATE OpenSSL::Crypto)
if(have_isal)
  target_compile_definitions(plait_core PRIVATE PLAIT_HAVE_ISAL)
  target_include_directories(plait_core SYSTEM PRIVATE ${ISAL_INCLUDE_DIR})
endif()
set(library_objects $<TARGET_OBJECTS:plait_core>)

# The data path crosses many files. A partial link optimises them as one and leaves plain machine
# code, so the static library suits any toolchain and its users do not repeat the work.
if(PLAIT_LTO AND CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_BUILD_TYPE MATCHES "^Rel"
   AND NOT PLAIT_SANITIZE AND NOT PLAIT_COVERAGE)
  set(tuning -finline-limit=400)
  target_compile_options(plait_core PRIVATE -flto ${tuning})
  string(TOUPPER ${CMAKE_BUILD_TYPE} build_type)
  separate_arguments(flags UNIX_COMMAND "${CMAKE_C_FLAGS} ${CMAKE_C_FLAGS_${build_type}}")
  set(library_objects ${PROJECT_BINARY_DIR}/plait_core.o)
  add_custom_command(OUTPUT ${library_objects}
    COMMAND ${CMAKE_C_COMPILER} ${flags} ${tuning} -fPIC -flto -flto-partition=one
      -flinker-output=nolto-rel -r -nostdlib -o ${library_objects} $<TARGET_OBJECTS:plait_core>
    DEPENDS plait_core $<TARGET_OBJECTS:plait_core>
    COMMENT "Optimising the core as a whole"
    COMMAND_EXPAND_LISTS VERBATIM)
endif()

if(NOT PLAIT_CORE_ONLY)
  plait_add_objects(plait_layers io datachannel)
  list(APPEND library_objects $<$<TARGET_EXISTS:plait_layers>:$<TARGET_OBJECTS:plait_layers>>)
endif()

function(plait_add_library name kind)
  add_library(${name} ${kind} ${library_objects})
  set_target_properties(${name} PROPERTIES OUTPUT_NAME plait LINKER_LANGUAGE C)
  target_include_directories(${name} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${name} PRIVATE ${library_dependencies})
endfunction()

plait_add_library(plait STATIC)
add_library(plait::plait ALIAS plait)

if(PLAIT_INSTALL)
  set(version_script ${PROJECT_SOURCE_DIR}/abi/plait.map)
  plait_add_library(plait_shared SHARED)
  add_library(plait::shared ALIAS plait_shared)
  add_dependencies(plait_shared plait) # or a parallel make would run the partial link twice
  set_target_properties(plait_shared PROPERTIES EXPORT_NAME shared
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR} LINK_DEPENDS ${version_script})
  target_link_options(plait_shared PRIVATE LINKER:--version-script=${version_script})
endif()
