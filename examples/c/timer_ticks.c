// A timer tick is skipped while the last one still runs, even if it fires on the same thread.
#include <pthread.h>

#include "check.h"

static gate_group_t ticks;
static int ran, skipped;

static void tick(void (*work)(void)) {
  gate_permit_t permit;
  // A timeout of 0 only tries. With `enter`, a nested tick would get GATE_DEADLOCK instead.
  gate_status status = gate_group_acquire(ticks, 0, &permit);
  if (status == GATE_TIMEOUT) {
    skipped++;
    return;
  }
  check(status);
  ran++;
  work();
  check(gate_permit_release(permit));
}

static void quick_work(void) {}

static void *fire(void *unused) {
  tick(quick_work);
  return unused;
}

// The timer fires twice meanwhile: on another thread, and on this one.
static void slow_work(void) {
  pthread_t timer;
  require(!pthread_create(&timer, NULL, fire, NULL), "cannot start a thread");
  pthread_join(timer, NULL);
  fire(NULL);
}

int main(void) {
  gate_t gate;
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  options.limit = 1;
  check(gate_new(NULL, &gate));
  check(gate_group_get(gate, "ticks", &options, &ticks));

  tick(slow_work);
  tick(quick_work);

  require(ran == 2 && skipped == 2, "ticks overlapped");
  check(gate_group_free(ticks));
  check(gate_free(gate));
  printf("%d ticks ran, %d were skipped\n", ran, skipped);
}
