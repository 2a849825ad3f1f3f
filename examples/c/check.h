// How the examples stop on a failure.
#ifndef CHECK_H
#define CHECK_H

#include <gate.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

static inline void require(bool holds, const char *otherwise) {
  if (holds) return;
  fprintf(stderr, "%s\n", otherwise);
  exit(EXIT_FAILURE);
}

static inline void check(gate_status status) { require(status == GATE_OK, gate_last_error()); }

#endif
