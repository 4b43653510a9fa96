foreach(example echo_client echo_server libuv_client moving_address stream_reset)
  add_executable(${example} ${example}.c)
  target_link_libraries(${example} PRIVATE plait::plait)
endforeach()

find_library(UV_LIBRARY uv REQUIRED)
target_link_libraries(libuv_client PRIVATE ${UV_LIBRARY})
