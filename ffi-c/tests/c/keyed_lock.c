/* Keyed locks under threads. */
#include "harness.h"

static gate_keyed_lock_t lock;
static atomic_int readers, writers;

static void run_and_end_empty(int threads, void (*body)(int)) {
  OK(gate_keyed_lock_new(NULL, &lock));
  in_parallel(threads, body);
  size_t keys;
  OK(gate_keyed_lock_len(lock, &keys));
  CHECK(keys == 0);
  OK(gate_keyed_lock_free(lock));
}

static void churn_one_key(int index) {
  for (int round = 0; round < rounds(10000); round++) {
    bool writes = (round + index) % 3 == 0;
    atomic_int *mine = writes ? &writers : &readers;
    gate_permit_t permit;
    OK((index % 2 ? gate_keyed_lock_enter : gate_keyed_lock_acquire)(
        lock, gate_key_string("key"), writes ? GATE_WRITE : GATE_READ, NULL, &permit));
    ++*mine;
    if (round % 512 == 0) sched_yield();
    CHECK(writes ? writers == 1 && readers == 0 : writers == 0);
    --*mine;
    OK(gate_permit_release(permit));
  }
}

TEST(k1_a_key_that_churns_between_idle_and_held_never_overlaps) {
  run_and_end_empty(6, churn_one_key);
}

static void expect_cancelled(void *calls, gate_status status, gate_permit_t permit) {
  CHECK(status == GATE_CANCELLED && permit.id == 0);
  ++*(int *)calls;
}

static void use_many_keys(int index) {
  gate_wait_options brief = GATE_WAIT_OPTIONS_INIT;
  for (int round = 0; round < rounds(50000); round++) {
    char text[32];
    gate_key key = gate_key_string_n(text, sprintf(text, "%d.%d", index, round));
    gate_permit_t held, refused;
    gate_request_t request;
    int calls = 0;
    brief.timeout_ns = round % 1000 == 0;
    OK(gate_keyed_lock_acquire(lock, key, GATE_WRITE, &brief, &held));
    EXPECT(GATE_TIMEOUT, gate_keyed_lock_enter(lock, key, GATE_READ, &brief, &refused));
    OK(gate_keyed_lock_acquire_async(lock, key, GATE_READ, expect_cancelled, &calls, &request));
    text[0] = 'x';
    OK(gate_request_cancel(request));
    OK(gate_permit_release(held));
    CHECK(calls == 1);
  }
}

TEST(k2_many_keys_with_timeouts_and_cancellations_leave_nothing) {
  run_and_end_empty(2, use_many_keys);
}

TEST(k1_an_uncontended_acquire_gives_a_held_lock_or_leaves_no_trace) {
  gate_key key = gate_key_int(1);
  gate_permit_t held, refused;
  size_t keys;
  OK(gate_keyed_lock_new(NULL, &lock));
  OK(gate_keyed_lock_acquire_uncontended(lock, key, GATE_WRITE, &held));
  OK(gate_keyed_lock_acquire_uncontended(lock, key, GATE_READ, &refused));
  CHECK(gate_permit_is_held(held) && refused.id == 0 && !gate_permit_is_held(refused));
  EXPECT(GATE_INVALID_ARGUMENT, gate_keyed_lock_acquire_uncontended(lock, key, 0, &refused));
  OK(gate_permit_release(held));
  CHECK(!gate_permit_is_held(held));
  OK(gate_keyed_lock_len(lock, &keys));
  CHECK(keys == 0);
  OK(gate_keyed_lock_free(lock));
}

static int balances[3];

static void transfer(int index) {
  for (int round = 0; round < rounds(5000); round++) {
    int from = round % 3, to = (round + 1 + index % 2) % 3;
    gate_key keys[] = {gate_key_int(from), gate_key_int(to), gate_key_uint(from)};
    gate_permit_t permit;
    OK((index < 2 ? gate_keyed_lock_enter_all : gate_keyed_lock_acquire_all)(
        lock, keys, COUNT(keys), GATE_WRITE, NULL, &permit));
    int before = balances[from] + balances[to];
    balances[from]--;
    if (round % 64 == 0) sched_yield();
    balances[to]++;
    CHECK(balances[from] + balances[to] == before);
    OK(gate_permit_release(permit));
  }
}

TEST(k3_calls_that_list_their_keys_in_any_order_never_deadlock) { run_and_end_empty(4, transfer); }

static void keep_permit(void *place, gate_status status, gate_permit_t permit) {
  OK(status);
  *(gate_permit_t *)place = permit;
}

static void use_an_array_of_keys(int index) {
  gate_permit_t held, all = {0};
  EXPECT(GATE_INVALID_ARGUMENT, gate_keyed_lock_acquire_all(lock, NULL, 1, GATE_READ, NULL, &all));
  gate_key one = gate_key_int(index);
  EXPECT(GATE_INVALID_ARGUMENT, gate_keyed_lock_enter_all(lock, NULL, 0, 0, NULL, &all));
  OK(gate_keyed_lock_enter_all(lock, NULL, 0, GATE_READ, NULL, &held));
  OK(gate_permit_release(held));
  EXPECT(GATE_INVALID_HANDLE, gate_permit_release(held));

  OK(gate_keyed_lock_acquire(lock, one, GATE_WRITE, NULL, &held));
  char *text = strdup("row");
  gate_key *keys =
      memcpy(malloc(2 * sizeof one), (gate_key[]){one, gate_key_string(text)}, 2 * sizeof one);
  OK(gate_keyed_lock_acquire_all_async(lock, keys, 2, GATE_WRITE, keep_permit, &all, NULL));
  free(keys);
  free(text);
  OK(gate_permit_release(held));
  OK(gate_keyed_lock_acquire_uncontended(lock, gate_key_string("row"), GATE_READ, &held));
  CHECK(held.id == 0);
  OK(gate_permit_release(all));
}

TEST(k3_the_array_of_keys_may_be_empty_and_is_copied) {
  run_and_end_empty(1, use_an_array_of_keys);
}

TEST(k4_a_task_nests_in_one_of_the_keys_that_it_holds) {
  gate_options options = GATE_OPTIONS_INIT;
  options.reentrant = 1;
  gate_t gate;
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(&options, &gate));
  OK(gate_keyed_lock_new(&options, &lock));
  gate_key keys[] = {gate_key_int(1), gate_key_int(2)};
  gate_permit_t outer, nested, other;
  OK(gate_keyed_lock_acquire_all(lock, keys, 2, GATE_READ, NULL, &outer));
  EXPECT(GATE_DEADLOCK, gate_keyed_lock_reenter(lock, keys[1], GATE_WRITE, outer, &nested));
  EXPECT(GATE_DEADLOCK,
         gate_keyed_lock_acquire_all_inside(lock, keys, 2, GATE_WRITE, &outer, 1, NULL, &nested));
  OK(gate_keyed_lock_reenter(lock, gate_key_int(3), GATE_WRITE, outer, &other));
  OK(gate_keyed_lock_reenter(lock, keys[1], GATE_READ, outer, &nested));
  CHECK(other.id == 0);
  OK(gate_permit_release(outer));
  size_t held;
  OK(gate_keyed_lock_len(lock, &held));
  CHECK(held == 1);
  OK(gate_permit_release(nested));
  OK(gate_keyed_lock_free(lock));
}
