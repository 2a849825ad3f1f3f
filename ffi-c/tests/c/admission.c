/* Live limits, weights, queue caps, waiting for idle, and totals, under threads. */
#include "harness.h"

static two_groups groups;
static atomic_int inside;

static void carry_weights(int index) {
  for (int round = 0; round < rounds(5000); round++) {
    int weight = 1 + (round + index) % 4;
    gate_permit_t permit;
    OK((index % 2 ? gate_group_enter_weighted : gate_group_acquire_weighted)(groups.a, weight, NULL,
                                                                             &permit));
    CHECK((inside += weight) <= 6);
    if (index == 0) OK(gate_group_set_limit(groups.a, 4 + round % 3));
    if (round % 32 == 0) sched_yield();
    inside -= weight;
    OK(gate_permit_release(permit));
  }
}

TEST(g12_the_sum_of_the_weights_stays_within_a_changing_limit) {
  groups = new_groups(0, 4);
  in_parallel(4, carry_weights);
  free_groups(groups);
}

static gate_group_t capped;

static void *wait_until_cancelled(void *unused) {
  gate_permit_t permit;
  EXPECT(GATE_CANCELLED, gate_group_enter(capped, GATE_FOREVER, &permit));
  return unused;
}

static void keep_status(void *place, gate_status status, gate_permit_t permit) {
  CHECK(permit.id == 0);
  *(gate_status *)place = status;
}

TEST(g13_a_full_queue_refuses_and_g16_the_totals_outlast_their_gate) {
  groups = new_groups(0, 1);
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  options.has_max_waiting = 1;
  options.max_waiting = 2;
  OK(gate_group_get_n(groups.gate, "c\0d", 3, &options, &capped));
  gate_permit_t held = acquire(groups.a), refused;
  pthread_t waiter = spawn(wait_until_cancelled, NULL);
  gate_status queued = GATE_OK, extra = GATE_OK;
  gate_request_t request;
  OK(gate_group_acquire_async(capped, keep_status, &queued, &request));
  AWAIT(waiting_at(groups.gate) == 2);
  EXPECT(GATE_FULL, gate_group_acquire(capped, GATE_FOREVER, &refused));
  OK(gate_group_acquire_async(capped, keep_status, &extra, NULL));
  OK(gate_request_time_out(request));
  size_t cancelled;
  OK(gate_group_cancel_waiters(capped, &cancelled));
  CHECK(queued == GATE_TIMEOUT && extra == GATE_FULL && cancelled == 1);
  join(waiter);

  const gate_totals *totals;
  OK(gate_stats(groups.gate, &totals));
  OK(gate_permit_release(held));
  OK(gate_group_free(capped));
  free_groups(groups);
  CHECK(totals->size == sizeof *totals && totals->switches == 1 && totals->group_count == 3);
  const gate_group_totals *last = totals->groups[2];
  CHECK(last->size == sizeof *last && last->name_length == 3 && !memcmp(last->name, "c\0d", 4));
  CHECK(last->waits == 2 && last->waited_ns > 0 && last->timeouts == 1 && last->rejected == 2);
  OK(gate_stats_free(totals->stats));
}

static void work_or_shut_down(int index) {
  if (index == 0) {
    AWAIT(waiting_at(groups.gate) > 0);
    OK(gate_close(groups.gate));
    OK(gate_wait_idle(groups.gate, NULL));
    CHECK(inside == 0);
    check_idle(groups.gate);
    return;
  }
  gate_permit_t permit;
  gate_status status;
  while ((status = gate_group_enter(index % 2 ? groups.a : groups.b, GATE_FOREVER, &permit)) ==
         GATE_OK) {
    inside++;
    sched_yield();
    inside--;
    OK(gate_permit_release(permit));
  }
  EXPECT(GATE_CLOSED, status);
}

TEST(g14_after_close_and_wait_idle_nobody_is_inside) {
  for (int round = 0; round < rounds(100); round++) {
    groups = new_groups(0, 2);
    in_parallel(4, work_or_shut_down);
    free_groups(groups);
  }
}

static void free_when_idle(void *calls, gate_status status) {
  OK(status);
  OK(gate_permit_release(acquire(groups.b)));
  free_groups(groups);
  ++*(int *)calls;
}

TEST(g14_an_idle_callback_may_use_and_free_its_gate) {
  groups = new_groups(0, 1);
  gate_permit_t held = acquire(groups.a);
  int calls = 0;
  size_t cancelled;
  OK(gate_wait_idle_async(groups.gate, free_when_idle, &calls, NULL));
  OK(gate_cancel_waiters(groups.gate, &cancelled));
  CHECK(calls == 0 && cancelled == 0);
  OK(gate_permit_release(held));
  CHECK(calls == 1);
}

static gate_group_t others;

static void *cross(void *reversed) {
  gate_permit_t first, second;
  OK(gate_group_enter_weighted(reversed ? others : groups.a, 2, NULL, &first));
  inside++;
  AWAIT(inside == 2);
  gate_status status = gate_group_enter_weighted(reversed ? groups.a : others, 2, NULL, &second);
  if (status == GATE_OK) OK(gate_permit_release(second));
  OK(gate_permit_release(first));
  return (void *)(intptr_t)status;
}

TEST(g12_a_cycle_that_only_weights_make_is_a_deadlock) {
  uint64_t delay = gate_deadlock_detection();
  gate_set_deadlock_detection(MILLISECOND);
  groups = new_groups(0, 3);
  two_groups second = new_groups(0, 3);
  others = second.a;
  pthread_t one = spawn(cross, NULL), two = spawn(cross, &others);
  CHECK((intptr_t)join(one) + (intptr_t)join(two) == GATE_DEADLOCK);
  inside = 0;
  free_groups(second);
  free_groups(groups);
  gate_set_deadlock_detection(delay);
}
