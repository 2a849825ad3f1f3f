#!/usr/bin/env bash
# Builds and runs programs that take libgate from its source, through the top-level CMakeLists.txt.
# They share the checkout's target directory, so cargo has nothing to compile again.
set -euo pipefail

root=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset LD_LIBRARY_PATH MAKEFLAGS CARGO_TARGET_DIR

loads() { readelf -d "$1" | grep -c 'NEEDED.*libgate' || true; }

build_with() {
  local form=$1 generator=$2 build="$scratch/$1 build"
  cmake -S "$root/ffi-c/tests/vendoring" -B "$build" -G "$generator" -Werror=dev -DFORM="$form" \
    -DCHECKOUT="$root" -DGATE_CARGO_TARGET_DIR="$root/target" >/dev/null
  cmake --build "$build" >"$scratch/log" 2>&1 || { cat "$scratch/log" >&2; exit 1; }
  "$build/shared"
  "$build/static" >/dev/null
  [[ $(loads "$build/shared")$(loads "$build/static") == 10 ]]
  cmake --install "$build" --prefix "$build/installed" >/dev/null
  compgen -G "$build/installed/lib/libgate.so.*" >/dev/null
  echo "ok: $form with $generator, shared and static"
}

build_with FetchContent Ninja
build_with add_subdirectory "Unix Makefiles"
