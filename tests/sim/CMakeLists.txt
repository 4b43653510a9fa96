# The network and the packet codec. Benchmarks link this too, so it does without cmocka.
add_library(plait_sim STATIC
  address.c build.c checksum.c decode.c flow.c host.c log.c memory.c network.c queue.c sim.c)
target_include_directories(plait_sim PUBLIC .)
target_link_libraries(plait_sim PUBLIC plait)

# The scripted peer, the assertions, and main() for files of scenarios.
find_library(CMOCKA_LIBRARY cmocka)
if(CMOCKA_LIBRARY)
  add_library(plait_scenario STATIC peer.c runner.c scenario.c)
  target_link_libraries(plait_scenario PUBLIC plait_sim ${CMOCKA_LIBRARY})
endif()
