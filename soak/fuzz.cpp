// The libFuzzer target: one round on one thread, with every choice read from the input.

#include "harness.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  actor.id = tick();
  actor.script = data;
  actor.script_end = data + size;
  while (actor.script != actor.script_end) step();
  finish_round();
  return 0;
}
