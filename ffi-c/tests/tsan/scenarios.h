/* What the programs that run under ThreadSanitizer share.
 *
 * Threads wait for each other only through libgate, or through `step`, whose relaxed atomics give
 * the sanitizer no ordering. So every edge that it sees comes from libgate. */
#ifndef SCENARIOS_H
#define SCENARIOS_H

#include <gate.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define OK(call) CHECK((call) == GATE_OK)
#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { MAX_THREADS = 80, WATCHDOG_SECONDS = 120 };

static inline _Noreturn void fail(int line, const char *what) {
  fprintf(stderr, "line %d: %s\nlast error: %s\n", line, what, gate_last_error());
  _exit(1);
}

static atomic_int step;

static inline void next_step(void) { atomic_fetch_add_explicit(&step, 1, memory_order_relaxed); }

static inline void await_step(int wanted) {
  while (atomic_load_explicit(&step, memory_order_relaxed) < wanted) sched_yield();
}

static void (*thread_body)(int index);

static inline void *run_thread(void *index) {
  thread_body((int)(intptr_t)index);
  return NULL;
}

static inline void in_parallel(int count, void (*body)(int index)) {
  pthread_t threads[MAX_THREADS];
  alarm(WATCHDOG_SECONDS);
  step = 0;
  thread_body = body;
  for (intptr_t i = 0; i < count; i++)
    CHECK(pthread_create(&threads[i], NULL, run_thread, (void *)i) == 0);
  for (int i = 0; i < count; i++) CHECK(pthread_join(threads[i], NULL) == 0);
}

static inline gate_group_t group_of(gate_t gate, const char *name, int64_t limit) {
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  gate_group_t group;
  options.limit = limit;
  OK(gate_group_get(gate, name, &options, &group));
  return group;
}

static inline gate_permit_t enter(gate_group_t group) {
  gate_permit_t permit;
  OK(gate_group_enter(group, GATE_FOREVER, &permit));
  return permit;
}

static inline int *new_int(int number) {
  int *value = malloc(sizeof *value);
  *value = number;
  return value;
}

static inline void free_int(void *value) {
  *(volatile int *)value = -1;
  free(value);
}

static inline gate_handle_t new_value(int number) {
  gate_handle_t handle;
  OK(gate_handle_new(new_int(number), free_int, &handle));
  return handle;
}

/* Reads the number in a view, and releases its lease. */
static inline int take_int(gate_view view) {
  int number = *(volatile int *)view.value;
  OK(gate_lease_release(view.lease));
  return number;
}

#endif
