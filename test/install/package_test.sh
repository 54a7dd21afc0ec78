#!/bin/bash
# The two ways to install, each from a fresh clone that is gone by the time the programs run.
# shellcheck source=test/install/system.sh
source "$(dirname "${BASH_SOURCE[0]}")/system.sh"

# Optimising is most of a build's time, and the other tests run optimised programs.
OPTIMISE=$(scaled -O0 -O2)

test_the_debian_package_is_sound_and_works_without_the_source() {
    need_root
    clone_source source
    DEB_BUILD_OPTIONS="parallel=$(nproc)" DEB_CFLAGS_APPEND=$OPTIMISE CC=gcc make -s -C source deb
    mv source/build/ananke_*.deb ananke.deb
    rm -rf source

    lintian --allow-root --fail-on error ananke.deb
    local depends library
    depends=$(dpkg-deb --field ananke.deb Depends)
    for library in 'fuse3 \(>= 3.14' libfuse3 liburing libisal libnvme 'libxxhash0 \(>= 0.8' libblkid libuuid libjson-c; do
        assert_match "$depends" "(^|, )$library"
    done
    in_sandbox use_package
}

use_package() {
    hide_source
    rm -f /var/lib/man-db/auto-update # it would index every page on the machine
    dpkg --path-include='*' --install ananke.deb
    assert_eq "ananke $(dpkg-query -Wf '${Version}' ananke)" "$(ananke --version)" "the package's version"
    assert_match "$(mandoc /usr/share/man/man8/mount.fuse.ananke.8.gz)" MOUNT.ANANKE
    format_mount_and_recover /usr/bin
    dpkg --purge ananke
    assert_nothing_installed
}

test_a_clone_built_with_clang_installs_and_works_without_the_source() {
    need_root
    clone_source "a source"
    make -s -C "a source" -j"$(nproc)" WERROR=1 CC=clang CFLAGS="$OPTIMISE -frecord-command-line" \
        CPPFLAGS=-DFROM_CPPFLAGS LDFLAGS=-Wl,-rpath,/from/ldflags
    assert_match "$(readelf -p .GCC.command.line "a source/build/ananked")" 'clang.*FROM_CPPFLAGS'
    assert_match "$(readelf -d "a source/build/ananked")" /from/ldflags
    in_sandbox use_clone
}

use_clone() {
    hide_source
    make -s -C "a source" install
    rm -rf "a source"
    format_mount_and_recover /usr/local/bin
}
