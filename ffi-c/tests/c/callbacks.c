/* X1: a completion callback may wait for the gate that called it. */
#include <semaphore.h>

#include "harness.h"

enum { CALLBACKS = 15 };

static two_groups groups;
static int finished;

static void run_queued(gate_permit_callback callback) {
  groups = new_groups(0, 1);
  finished = 0;
  gate_permit_t held = acquire(groups.a);
  for (int i = 0; i < CALLBACKS; i++) OK(gate_group_acquire_async(groups.a, callback, NULL, NULL));
  OK(gate_permit_release(held));
  CHECK(finished == CALLBACKS);
  free_groups(groups);
}

static void release_and_block(void *context, gate_status status, gate_permit_t permit) {
  (void)context;
  OK(status);
  OK(gate_permit_release(permit));
  OK(gate_permit_release(acquire(groups.b)));
  finished++;
}

TEST(x1_a_callback_may_release_and_then_block_on_the_same_gate) { run_queued(release_and_block); }

static void release_and_post(void *done, gate_status status, gate_permit_t permit) {
  OK(status);
  OK(gate_permit_release(permit));
  CHECK(sem_post(done) == 0);
}

static void release_and_await_request(void *context, gate_status status, gate_permit_t permit) {
  (void)context;
  sem_t done;
  OK(status);
  CHECK(sem_init(&done, 0, 0) == 0);
  OK(gate_permit_release(permit));
  OK(gate_group_acquire_async(groups.b, release_and_post, &done, NULL));
  CHECK(sem_wait(&done) == 0 && sem_destroy(&done) == 0);
  finished++;
}

TEST(x1_a_callback_may_release_and_then_wait_for_a_new_request) {
  run_queued(release_and_await_request);
}
