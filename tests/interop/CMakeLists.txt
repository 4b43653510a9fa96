include(${PROJECT_SOURCE_DIR}/tests/support/pytest.cmake)

find_package(ZLIB)
find_library(USRSCTP_LIBRARY usrsctp)
find_library(LKSCTP_LIBRARY sctp)

# A peer whose library is missing is left out, and its cases skip.
function(add_peer name source library)
  if(ZLIB_FOUND AND library)
    add_executable(peer_${name} peer.c ${source})
    target_link_libraries(peer_${name} PRIVATE ${library} ZLIB::ZLIB)
    target_compile_definitions(peer_${name} PRIVATE _GNU_SOURCE ${ARGN})
    # All commands have one signature.
    target_compile_options(peer_${name} PRIVATE -Wno-unused-parameter)
  endif()
endfunction()

add_peer(plait stack_plait.c plait)
add_peer(usrsctp stack_sockets.c ${USRSCTP_LIBRARY} ON_USRSCTP)
add_peer(linux stack_sockets.c ${LKSCTP_LIBRARY})
if(TARGET peer_linux)
  # The guest has no room for a sanitizer's shadow memory.
  target_compile_options(peer_linux PRIVATE -fno-sanitize=all)
  target_link_options(peer_linux PRIVATE -fno-sanitize=all)
endif()

add_executable(decode_packets decode.c)
target_include_directories(decode_packets PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(decode_packets PRIVATE plait)

# One session for all files, so that the Linux guest boots once.
plait_add_pytest(interop . LABELS peer TIMEOUT 600)
