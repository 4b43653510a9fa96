include(${PROJECT_SOURCE_DIR}/tests/support/pytest.cmake)

plait_add_pytest(examples test_examples.py LABELS system)
plait_add_pytest(interface test_interface.py LABELS system)
plait_add_pytest(install test_install.py LABELS system TIMEOUT 900)
set_tests_properties(install PROPERTIES COST 100) # long, so it starts first
