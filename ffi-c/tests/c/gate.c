/* The gate under threads. */
#include "harness.h"

static two_groups groups;
static atomic_int inside[2];
static atomic_bool stop;

/* Enters in each of the ways in turn, and says whether it got in. */
static bool enter_somehow(gate_group_t group, int round, gate_permit_t *permit) {
  const uint64_t timeouts[] = {GATE_FOREVER, 0, 20000};
  uint64_t timeout = timeouts[round % 3];
  gate_status status = (round % 2 ? gate_group_enter : gate_group_acquire)(group, timeout, permit);
  CHECK(status == GATE_OK || (status == GATE_TIMEOUT && timeout != GATE_FOREVER));
  return status == GATE_OK;
}

static int limit, unguarded_count;
static atomic_int entries;

static void take_turns(int index) {
  int mine = index % 2;
  gate_permit_t permit;
  for (int round = 0; round < rounds(5000); round++) {
    if (!enter_somehow(mine ? groups.b : groups.a, round, &permit)) continue;
    CHECK(++inside[mine] <= limit && inside[!mine] == 0);
    if (limit == 1) unguarded_count++, entries++;
    if (round % 256 == 0) sched_yield();
    inside[mine]--;
    OK(gate_permit_release(permit));
  }
}

TEST(g1_x8_groups_never_overlap_or_pass_their_limit) {
  for (limit = 1; limit <= 2; limit++) {
    groups = new_groups(limit == 1 ? GATE_DEFAULT_PATIENCE_NS : 0, limit);
    in_parallel(6, take_turns);
    free_groups(groups);
  }
  CHECK(entries > 0 && unguarded_count == entries);
}

static char order[8];

static void *enter_and_sign(void *letter) {
  gate_permit_t permit;
  OK(gate_group_enter(*(char *)letter == 'a' ? groups.a : groups.b, GATE_FOREVER, &permit));
  strncat(order, letter, 1);
  OK(gate_permit_release(permit));
  return NULL;
}

TEST(g3_g5_threads_go_in_by_turns) {
  static char arrivals[] = "baab";
  pthread_t threads[4];
  groups = new_groups(0, 1);
  gate_permit_t held = acquire(groups.a);
  for (size_t i = 0; i < COUNT(threads); i++) {
    threads[i] = spawn(enter_and_sign, &arrivals[i]);
    AWAIT(waiting_at(groups.gate) == i + 1);
  }
  OK(gate_permit_release(held));
  for (size_t i = 0; i < COUNT(threads); i++) join(threads[i]);
  CHECK(strcmp(order, "bbaa") == 0);
  free_groups(groups);
}

static void *enter_b(void *status) {
  gate_permit_t permit;
  EXPECT((gate_status)(intptr_t)status, gate_group_enter(groups.b, GATE_FOREVER, &permit));
  if (!status) OK(gate_permit_release(permit));
  return NULL;
}

TEST(g4_an_endless_overlapping_stream_does_not_starve_another_group) {
  groups = new_groups(GATE_DEFAULT_PATIENCE_NS, GATE_UNLIMITED);
  gate_permit_t held = acquire(groups.a), next;
  pthread_t other = spawn(enter_b, NULL);
  /* Group a is never empty, so this ends only because patience runs out. */
  while (gate_group_acquire(groups.a, 0, &next) == GATE_OK) {
    OK(gate_permit_release(held));
    held = next;
  }
  CHECK(waiting_at(groups.gate) == 1);
  OK(gate_permit_release(held));
  join(other);
  free_groups(groups);
}

static gate_permit_t shared_permits[500];
static atomic_int successes;

static void release_all(int index) {
  (void)index;
  for (size_t i = 0; i < COUNT(shared_permits); i++) {
    gate_status status = gate_permit_release(shared_permits[i]);
    CHECK(status == GATE_OK || status == GATE_INVALID_HANDLE);
    successes += status == GATE_OK;
  }
}

TEST(g6_g8_of_threads_that_release_one_permit_one_succeeds) {
  groups = new_groups(0, GATE_UNLIMITED);
  gate_permit_t kept = acquire(groups.a), other;
  for (size_t i = 0; i < COUNT(shared_permits); i++) shared_permits[i] = acquire(groups.a);
  in_parallel(4, release_all);
  CHECK(successes == COUNT(shared_permits));
  EXPECT(GATE_TIMEOUT, gate_group_acquire(groups.b, 0, &other));
  OK(gate_permit_release(kept));
  free_groups(groups);
}

static void *release(void *permit) {
  OK(gate_permit_release(*(gate_permit_t *)permit));
  return NULL;
}

TEST(g7_a_scope_that_ends_on_another_thread_frees_its_owner) {
  groups = new_groups(0, 2);
  gate_permit_t permit, again;
  OK(gate_group_enter(groups.a, GATE_FOREVER, &permit));
  EXPECT(GATE_DEADLOCK, gate_group_enter(groups.a, GATE_FOREVER, &again));
  CHECK_MESSAGE("gate \"db\"");
  join(spawn(release, &permit));
  OK(gate_group_enter(groups.b, 0, &again));
  OK(gate_permit_release(again));
  free_groups(groups);
}

TEST(g7_a_task_can_ask_for_the_reentry_rule) {
  groups = new_groups(0, 1);
  gate_group_options options = {.size = sizeof options, .limit = 1, .reentrant = 1};
  gate_group_t reentrant;
  OK(gate_group_get(groups.gate, "reentrant", &options, &reentrant));
  gate_permit_t outer = acquire(reentrant), nested;
  EXPECT(GATE_DEADLOCK, gate_group_reenter(groups.a, outer, &nested));
  OK(gate_group_reenter(reentrant, outer, &nested));
  OK(gate_permit_release(nested));
  OK(gate_group_set_limit(reentrant, 2));
  EXPECT(GATE_DEADLOCK, gate_group_reenter_weighted(reentrant, 2, outer, &nested));
  OK(gate_permit_release(outer));
  OK(gate_group_reenter(reentrant, outer, &nested));
  CHECK(nested.id == 0);
  OK(gate_group_free(reentrant));
  free_groups(groups);
}

TEST(g9_g10_a_snapshot_shows_the_threads_that_closing_then_wakes) {
  groups = new_groups(0, 3);
  gate_permit_t held = acquire(groups.a);
  pthread_t waiters[] = {spawn(enter_b, (void *)GATE_CLOSED), spawn(enter_b, (void *)GATE_CLOSED)};
  AWAIT(waiting_at(groups.gate) == 2);
  gate_state state;
  OK(gate_snapshot(groups.gate, &state));
  OK(gate_close(groups.gate));
  join(waiters[0]);
  join(waiters[1]);
  gate_bool closed;
  OK(gate_is_closed(groups.gate, &closed));
  OK(gate_permit_release(held));
  free_groups(groups);

  CHECK(closed && !state.closed && state.inside == 1 && strcmp(state.active->name, "a") == 0);
  const gate_group_state *a = &state.groups[0], *b = &state.groups[1];
  CHECK(a->waiting == 0 && a->longest_wait_ns == 0);
  CHECK(b->limit == 3 && b->waiting == 2 && b->longest_wait_ns > 0);
  OK(gate_snapshot_free(state.snapshot));
}

TEST(g9_a_waiter_outlives_the_handles_of_its_gate_and_group) {
  groups = new_groups(0, 1);
  gate_permit_t held = acquire(groups.a);
  pthread_t waiter = spawn(enter_b, NULL);
  AWAIT(waiting_at(groups.gate) == 1);
  OK(gate_group_free(groups.a));
  OK(gate_group_free(groups.b));
  OK(gate_free(groups.gate));
  OK(gate_permit_release(held));
  join(waiter);
}

static _Atomic uint64_t doomed_group;

static void use_or_replace(int index) {
  gate_permit_t permit;
  while (index > 0 && !stop) {
    gate_status status = gate_group_enter((gate_group_t){doomed_group}, GATE_FOREVER, &permit);
    CHECK(status == GATE_OK || status == GATE_INVALID_HANDLE);
    if (status == GATE_OK) OK(gate_permit_release(permit));
  }
  for (int round = 0; index == 0 && round < rounds(20000); round++) {
    gate_t gate;
    gate_group_t group;
    OK(gate_new(NULL, &gate));
    OK(gate_group_get(gate, "doomed", NULL, &group));
    doomed_group = group.id;
    OK(gate_free(gate));
    OK(gate_group_free(group));
  }
  stop = true;
}

TEST(g9_freeing_a_group_may_race_its_use) { in_parallel(3, use_or_replace); }
