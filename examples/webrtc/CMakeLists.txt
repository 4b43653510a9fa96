find_package(PkgConfig QUIET)
if(PkgConfig_FOUND)
  pkg_check_modules(WEBRTC QUIET IMPORTED_TARGET nice>=0.1.19 libsoup-3.0)
endif()
if(NOT WEBRTC_FOUND)
  message(STATUS "libnice or libsoup 3 is missing: the data-channel example is left out")
  return()
endif()
find_package(OpenSSL 3 REQUIRED)

# The page is compiled in, so that the program runs from anywhere.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS index.html)
file(READ index.html page HEX)
string(REGEX REPLACE "(..)" "0x\\1," page "${page}")
file(CONFIGURE OUTPUT page.inc CONTENT "${page}\n")

add_executable(webrtc-echo main.c session.c echo.c dtls.c sdp.c)
target_include_directories(webrtc-echo PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(webrtc-echo PRIVATE plait PkgConfig::WEBRTC OpenSSL::SSL)
