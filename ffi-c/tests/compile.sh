#!/usr/bin/env bash
# Usage: compile.sh COMPILER...
# Checks what the C++ headers must accept and refuse at compile time.
set -euo pipefail
cd "$(dirname "$0")"

for compiler in "$@"; do
  compile=("$compiler" -std=c++20 -fsyntax-only -I../../include -xc++)

  # <windows.h> defines these macros. libstdc++ cannot stand them itself, so it is included first.
  {
    grep -hE '^#include <[a-z_]+>' -r ../../include
    echo '#define min(a, b) ((a) < (b) ? (a) : (b))'
    echo '#define max(a, b) ((a) > (b) ? (a) : (b))'
    echo '#include <gate.hpp>'
  } | "${compile[@]}" -

  errors=$("${compile[@]}" refused.cpp 2>&1 | grep 'error:' || true)
  expected=$(grep -c '// refused$' refused.cpp)
  fractions=$(grep -c '// fraction$' refused.cpp)
  if (($(grep -c 'libgate: this callback returns a coroutine' <<<"$errors") != expected)) ||
    (($(grep -c 'libgate: .* is a whole number' <<<"$errors") != fractions)) ||
    (($(wc -l <<<"$errors") != expected + fractions)); then
    printf '%s should refuse the marked lines, and said:\n%s\n' "$compiler" "$errors" >&2
    exit 1
  fi
  echo "ok: $compiler accepts min and max macros, and refuses $expected coroutines and $fractions fractions"
done
