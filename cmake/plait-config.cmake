# find_package(plait) gives plait::plait (static) and plait::shared.
include(CMakeFindDependencyMacro)
find_dependency(OpenSSL 3 COMPONENTS Crypto)
include(${CMAKE_CURRENT_LIST_DIR}/plait-targets.cmake)
