/* A program that knows only the installed files. */
#include <gate.h>
#include <stdio.h>

int main(void) {
  gate_t gate;
  gate_group_t reads, writes;
  gate_permit_t reading, writing;
  if (strcmp(gate_version(), GATE_VERSION) != 0 || gate_new(NULL, &gate) ||
      gate_group_get(gate, "reads", NULL, &reads) ||
      gate_group_get(gate, "writes", NULL, &writes) ||
      gate_group_acquire(reads, GATE_FOREVER, &reading) ||
      gate_group_acquire(writes, 1000, &writing) != GATE_TIMEOUT || gate_permit_release(reading) ||
      gate_group_acquire(writes, 0, &writing)) {
    fprintf(stderr, "libgate %s: %s\n", gate_version(), gate_last_error());
    return 1;
  }
  return 0;
}
