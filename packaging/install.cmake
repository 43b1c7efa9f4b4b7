# What `cmake --install` and the Debian package hold. Nothing depends on the prefix.
include(CMakePackageConfigHelpers)

set(CPACK_PACKAGE_CONTACT "The nkprobe project <maintainers@nkprobe.example>"
  CACHE STRING "The Debian package's maintainer")

# Debian wants manual pages and the changelog compressed.
function(nkprobe_install_gzipped name destination)
  configure_file(packaging/${name} packaging/${name} @ONLY)
  execute_process(COMMAND gzip -9nfk ${PROJECT_BINARY_DIR}/packaging/${name}
    COMMAND_ERROR_IS_FATAL ANY)
  install(FILES ${PROJECT_BINARY_DIR}/packaging/${name}.gz DESTINATION ${destination})
endfunction()

install(TARGETS nkprobe DESTINATION bin)
install(PROGRAMS testbed/nkprobe-lab DESTINATION bin)
install(DIRECTORY testbed/nkprobe_lab DESTINATION share/nkprobe PATTERN __pycache__ EXCLUDE)
install(DIRECTORY configs docs examples DESTINATION share/doc/nkprobe)
install(FILES README.md LICENSE packaging/copyright DESTINATION share/doc/nkprobe)
string(TIMESTAMP built_on "%a, %d %b %Y %H:%M:%S +0000" UTC)
nkprobe_install_gzipped(changelog share/doc/nkprobe)
nkprobe_install_gzipped(nkprobe.1 share/man/man1)
nkprobe_install_gzipped(nkprobe-lab.1 share/man/man1)
install(FILES packaging/nkprobe.bash DESTINATION share/bash-completion/completions RENAME nkprobe)
install(FILES packaging/nkprobe.bash DESTINATION share/bash-completion/completions
  RENAME nkprobe-lab)

install(TARGETS learner probes EXPORT nkprobe DESTINATION lib)
install(DIRECTORY learner probes DESTINATION include/nkprobe FILES_MATCHING PATTERN *.hpp)
install(EXPORT nkprobe NAMESPACE nkprobe:: FILE nkprobe-targets.cmake DESTINATION lib/cmake/nkprobe)
write_basic_package_version_file(nkprobe-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES packaging/nkprobe-config.cmake ${PROJECT_BINARY_DIR}/nkprobe-config-version.cmake
  DESTINATION lib/cmake/nkprobe)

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
  "bridge-utils, ethtool, frr, libabsl-dev, libfmt-dev, libpcap-dev, libpugixml-dev, libtins-dev, \
openssh-server, openvswitch-testcontroller")
include(CPack)
