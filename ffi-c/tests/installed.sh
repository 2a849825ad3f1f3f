#!/usr/bin/env bash
# Usage: installed.sh VERSION ARCHIVE
# Builds and runs a program outside the checkout, against `make install` and against the archive.
set -euo pipefail

version=$1 archive=$(realpath "$2")
root=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r "$root/ffi-c/tests/consumer" "$scratch"
cd "$scratch"
unset LD_LIBRARY_PATH MAKEFLAGS

loads() { readelf -d "$1" | grep -c 'NEEDED.*libgate' || true; }

build_against() {
  local prefix=$1
  export PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig
  pkg-config --exact-version="$version" gate
  local shared static
  read -ra shared < <(pkg-config --cflags --libs gate)
  read -ra static < <(pkg-config --static --cflags --libs gate)
  cc -std=c99 -Wall -Wextra -Wpedantic -Werror consumer/main.c -o shared "${shared[@]}"
  cc consumer/main.c -o static -static "${static[@]}"
  LD_LIBRARY_PATH=$prefix/lib ./shared
  ./static

  rm -rf build
  cmake -S consumer -B build -DVERSION="$version" -DCMAKE_PREFIX_PATH="$prefix" >/dev/null
  cmake --build build >/dev/null
  grep -q "^gate_DIR:PATH=$prefix/" build/CMakeCache.txt
  build/shared
  build/static
  [[ $(loads shared)$(loads static)$(loads build/shared)$(loads build/static) == 1010 ]]

  if [[ -e $root/include/gate.hpp ]]; then
    c++ -std=c++17 -fsyntax-only -I"$prefix/include" -xc++ - <<<'#include <gate.hpp>'
  fi
  echo "ok: pkg-config and CMake, shared and static, against $2"
}

make -sC "$root" install DESTDIR="$scratch/staged" PREFIX=/opt/gate
build_against "$scratch/staged/opt/gate" "make install"
rm -r staged

tar xf "$archive"
mv "$(basename "$archive" .tar.gz)" moved
build_against "$scratch/moved" "the moved archive"
