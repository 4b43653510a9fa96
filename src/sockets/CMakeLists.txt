# `plait run`: the runner, which the command links, and the library that it preloads.

file(GLOB runner_sources CONFIGURE_DEPENDS *.c launch/*.c options/*.c)
add_library(plait_runner STATIC ${runner_sources})
target_include_directories(plait_runner INTERFACE .)
target_compile_definitions(plait_runner PRIVATE _GNU_SOURCE)
# Rows of the option tables leave out the columns that they do not need.
target_compile_options(plait_runner PRIVATE -Wno-missing-field-initializers)
target_link_libraries(plait_runner PUBLIC plait)

file(GLOB preload_sources CONFIGURE_DEPENDS preload/*.c)
add_library(plait_preload MODULE ${preload_sources})
set_target_properties(plait_preload PROPERTIES OUTPUT_NAME plait-preload)
target_compile_definitions(plait_preload PRIVATE _GNU_SOURCE)
# It defines the functions that the fortified headers would wrap, and checks pointers that glibc's
# prototypes promise are not null.
target_compile_options(plait_preload PRIVATE -U_FORTIFY_SOURCE -fno-delete-null-pointer-checks)
target_link_options(plait_preload PRIVATE LINKER:-Bsymbolic-functions)
target_link_libraries(plait_preload PRIVATE ${CMAKE_DL_LIBS})
add_dependencies(plait_runner plait_preload)
