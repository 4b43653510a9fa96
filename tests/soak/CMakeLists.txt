add_executable(plait_soak actions.c main.c model.c run.c setup.c traffic.c)
target_link_libraries(plait_soak PRIVATE plait_sim plait)
add_test(NAME soak COMMAND plait_soak --seeds 500)
add_test(NAME soak_allocations COMMAND plait_soak --starve --seeds 3)

find_package(Threads REQUIRED)
add_executable(test_threads threads.c)
target_link_libraries(test_threads PRIVATE plait_sim plait Threads::Threads)
add_test(NAME threads COMMAND test_threads)

set_tests_properties(soak soak_allocations threads PROPERTIES LABELS core TIMEOUT 600)

if(TARGET plait_scenario)
  add_executable(soak_regressions regressions.c)
  target_link_libraries(soak_regressions PRIVATE plait_scenario)
  add_test(NAME soak_regressions COMMAND soak_regressions)
  set_tests_properties(soak_regressions PROPERTIES LABELS core)
endif()
# Seeds that once broke: a path left without a timer, a stalled SSN/TSN reset, and room made by
# abandoning messages that others had already retired.
foreach(seed 52965 58948 60929)
  add_test(NAME soak_seed_${seed} COMMAND plait_soak --seed ${seed})
  set_tests_properties(soak_seed_${seed} PROPERTIES LABELS core)
endforeach()
# Failed allocations that leave a host without its peer: with no address, deaf to an unsigned ABORT,
# and revived by a late COOKIE ECHO.
foreach(run "5;113" "61;118" "315;232")
  list(GET run 0 seed)
  list(GET run 1 famine)
  add_test(NAME soak_famine_${seed} COMMAND plait_soak --seed ${seed} --famine ${famine})
  set_tests_properties(soak_famine_${seed} PROPERTIES LABELS core)
endforeach()
