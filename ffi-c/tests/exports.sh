#!/usr/bin/env bash
# Usage: exports.sh LIBRARY SONAME HEADER
# Checks that the shared library exports exactly the header's functions, and cannot be unloaded.
set -euo pipefail

library=$1 soname=$2 header=$3

diff --label "declared in $header" --label "exported by $library" -U0 \
  <(sed -nE '/^(static|typedef)/d; s/^[a-z].*[ *](gate_\w+)\(.*/\1/p' "$header" | sort) \
  <(nm -D --defined-only --format=just-symbols "$library" | sort)

dynamic=$(readelf -d "$library")
grep -qF "[$soname]" <<<"$dynamic" || { echo "$library lacks the SONAME $soname" >&2; exit 1; }
grep -q NODELETE <<<"$dynamic" || { echo "$library was not linked with -z nodelete" >&2; exit 1; }
echo "ok: $library exports the functions of $header and nothing else"
