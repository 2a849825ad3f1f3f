#!/usr/bin/env bash
# Usage: run.sh VERSION
# Builds programs with ThreadSanitizer against an ordinary installation, with no suppressions.
set -euo pipefail

here=$(realpath "$(dirname "$0")")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$here/../../packaging/install" "$1" "$scratch"
cd "$scratch"
unset LD_LIBRARY_PATH
export TSAN_OPTIONS=atexit_sleep_ms=0

flags=(-g -O1 -fsanitize=thread -pthread -Wall -Wextra -Werror -Iinclude)
shared=(-Llib -lgate "-Wl,-rpath,$scratch/lib")
static=(lib/libgate.a -ldl -lm)

# Older sanitizers cannot start under the wide address randomization of newer kernels.
run() { if setarch -R true 2>/dev/null; then setarch -R "$@"; else "$@"; fi; }

check_c() {
  local compiler=$1 linking=$2 race report count=0
  shift 2
  for program in correct races; do
    "$compiler" "${flags[@]}" "$here/$program.c" -o $program "$@"
  done
  run ./correct
  for race in $(run ./races); do
    report=$(run ./races "$race" 2>&1) || true
    grep -q "Location is global 'raced'" <<<"$report" ||
      { echo "$compiler, $linking: the race $race was not reported: $report" >&2; exit 1; }
    count=$((count + 1))
  done
  ((count > 0))
  echo "ok: $compiler, $linking: the correct program is clean, and $count races are reported"
}

for compiler in gcc clang; do
  check_c $compiler shared "${shared[@]}"
  check_c $compiler static "${static[@]}"
done

# The C++ tests that use threads, as one unit so that the headers are compiled once.
printf '#include "%s"\n' "$here"/../cpp/{harness,gate,locks,once,lifetimes,property}.cpp \
  "$here"/../cpp/{admission,switch_hook,several_keys,once_options}.cpp \
  "$here"/../cpp20/*.cpp >suite.cpp
for compiler in g++ clang++; do
  "$compiler" -std=c++20 "${flags[@]}" -O0 -g1 suite.cpp -o suite "${shared[@]}"
  run ./suite
done
