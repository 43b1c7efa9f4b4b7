# What `cmake --install` and the Debian package hold. Nothing depends on the prefix.
include(CMakePackageConfigHelpers)

install(TARGETS nkprobe DESTINATION bin)
install(PROGRAMS testbed/nkprobe-lab DESTINATION bin)
install(DIRECTORY testbed/nkprobe_lab DESTINATION share/nkprobe PATTERN __pycache__ EXCLUDE)
install(DIRECTORY configs docs DESTINATION share/doc/nkprobe)
install(FILES README.md DESTINATION share/doc/nkprobe)
install(FILES LICENSE DESTINATION share/doc/nkprobe RENAME copyright)
install(FILES packaging/nkprobe.1 packaging/nkprobe-lab.1 DESTINATION share/man/man1)
install(FILES packaging/nkprobe.bash DESTINATION share/bash-completion/completions RENAME nkprobe)

install(TARGETS learner probes EXPORT nkprobe DESTINATION lib)
install(DIRECTORY learner probes DESTINATION include/nkprobe FILES_MATCHING PATTERN *.hpp)
install(EXPORT nkprobe NAMESPACE nkprobe:: FILE nkprobe-targets.cmake DESTINATION lib/cmake/nkprobe)
write_basic_package_version_file(nkprobe-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES packaging/nkprobe-config.cmake ${PROJECT_BINARY_DIR}/nkprobe-config-version.cmake
  DESTINATION lib/cmake/nkprobe)

set(CPACK_PACKAGE_CONTACT "The nkprobe project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "learns a NetKAT model of a network by sending it packets")
set(CPACK_PACKAGE_DESCRIPTION "nkprobe recovers the routes, filters and rewrites of a switch or a
network from probes, checks policies against them, and reports drift.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS
  "graphviz, iproute2, mininet, net-tools, nftables, procps, python3 (>= 3.10), python3-yaml")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "openssh-client, openvswitch-switch, python3-networkx")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS
  "frr, libabsl-dev, libfmt-dev, libpcap-dev, libpugixml-dev, libtins-dev, openssh-server")
include(CPack)
