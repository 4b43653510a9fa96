# What `make install` and `make package` deliver.

include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/plait)

install(TARGETS plait plait_shared EXPORT plait)
if(PLAIT_CORE_ONLY)
  install(FILES include/plait/plait.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/plait)
else()
  install(DIRECTORY include/plait TYPE INCLUDE)
endif()
if(TARGET plait_cli)
  install(TARGETS plait_cli)
endif()
if(TARGET plait_preload)
  # Not LIBDIR: the command looks in ../lib/plait from its own directory.
  install(TARGETS plait_preload LIBRARY DESTINATION lib/plait)
endif()

install(EXPORT plait NAMESPACE plait:: FILE plait-targets.cmake DESTINATION ${package_dir})
write_basic_package_version_file(plait-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/plait-config.cmake ${PROJECT_BINARY_DIR}/plait-config-version.cmake
  DESTINATION ${package_dir})

# Paths relative to the .pc file keep an installed tree movable.
file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
if(have_isal)
  set(pc_private_libs -lisal)
endif()
configure_file(cmake/plait.pc.in plait.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/plait.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

file(GLOB man_pages CONFIGURE_DEPENDS man/*.[1-9])
foreach(page IN LISTS man_pages)
  string(REGEX MATCH ".$" section ${page})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()
file(GLOB manual CONFIGURE_DEPENDS docs/*.md)
install(FILES ${manual} TYPE DOC)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The plait project")
  set(CPACK_PACKAGE_DESCRIPTION
    "The library with its headers, the plait command, and the preloaded sockets layer.")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION net)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
  set(CPACK_DEBIAN_PACKAGE_DEPENDS libssl-dev) # the CMake and pkg-config files refer to these
  if(have_isal)
    string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", libisal-dev")
  endif()
  set(CPACK_STRIP_FILES ON)
  include(CPack)
endif()
