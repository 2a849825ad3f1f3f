/* X2, X3 and X4 for every wait of every tool: each is made to block, and ended in each way. */
#include <signal.h>

#include "harness.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

static two_groups groups;
static gate_keyed_lock_t lock;
static gate_once_map_t map;
static gate_once_t once;
static gate_property_t property;
static gate_permit_t seat, key_lock;
static gate_begun begun;
static gate_write_t held_write;

static int32_t make(void *context, gate_handle_t *out) {
  *out = new_value(1);
  return 0;
}

static int32_t make_keyed(void *context, gate_key key, gate_handle_t *out) {
  return make(context, out);
}

static int32_t increment(void *context, int64_t current, int64_t *out) {
  *out = current + 1;
  return 0;
}

/* On a thread of its own, so that the test's thread is the owner of nothing. */
static void *block_everything(void *unused) {
  groups = new_groups(0, 1);
  seat = acquire(groups.a);
  OK(gate_keyed_lock_new(NULL, &lock));
  OK(gate_keyed_lock_acquire(lock, gate_key_int(1), GATE_READ, NULL, &key_lock));
  OK(gate_once_map_new_with_factory(NULL, make_keyed, NULL, NULL, &map));
  OK(gate_once_map_once(map, gate_key_int(1), &once));
  OK(gate_once_begin_detached(once, NULL, &begun));
  OK(gate_property_new_int(NULL, 0, &property));
  OK(gate_property_write(property, NULL, &held_write));
  return unused;
}

static void unblock_everything(void) {
  gate_handle_t value = new_value(1);
  OK(gate_permit_release(seat));
  OK(gate_permit_release(key_lock));
  OK(gate_run_commit(begun.run, value, NULL));
  OK(gate_write_commit_int(held_write, 1));
  OK(gate_handle_free(value));
}

/* Checks that no wait left a trace. */
static void free_everything(void) {
  size_t keys;
  OK(gate_keyed_lock_len(lock, &keys));
  CHECK(keys == 0);
  OK(gate_once_free(once));
  OK(gate_once_map_clear(map));
  OK(gate_once_map_len(map, &keys));
  CHECK(keys == 0);
  gate_wait_options try = GATE_WAIT_OPTIONS_INIT;
  try.timeout_ns = 0;
  OK(gate_property_freeze(property, &try));
  OK(gate_property_free(property));
  OK(gate_once_map_free(map));
  OK(gate_keyed_lock_free(lock));
  free_groups(groups);
}

enum { BLOCKING_CALLS = 17 };

/* Makes one of the blocking calls, and gives back whatever it is granted. */
static gate_status block(int call, const gate_wait_options *wait) {
  gate_permit_t permit = {0};
  gate_begun got = {0};
  gate_write_t write = {0};
  gate_key key = gate_key_int(1);
  int64_t old;
  gate_bool stored;
  gate_status status = GATE_INTERNAL;
  /* clang-format off */
  switch (call) {
    case 0: status = gate_group_enter_with(groups.b, wait, &permit); break;
    case 1: status = gate_group_acquire_with(groups.b, wait, &permit); break;
    case 2: status = gate_keyed_lock_enter(lock, key, GATE_WRITE, wait, &permit); break;
    case 3: status = gate_keyed_lock_acquire(lock, key, GATE_WRITE, wait, &permit); break;
    case 4: status = gate_once_get(once, wait, &got.view); break;
    case 5: status = gate_once_get_or_init(once, make, NULL, wait, &got.view); break;
    case 6: status = gate_once_begin(once, wait, &got); break;
    case 7: status = gate_once_begin_detached(once, wait, &got); break;
    case 8: status = gate_once_map_get(map, key, wait, &got.view); break;
    case 9: status = gate_once_map_get_or_init(map, key, make_keyed, NULL, wait, &got.view); break;
    case 10: status = gate_property_wait_changed(property, 0, wait, NULL); break;
    case 11: status = gate_property_write(property, wait, &write); break;
    case 12: status = gate_property_set_int(property, 5, wait); break;
    case 13: status = gate_property_swap_int(property, 5, wait, &old); break;
    case 14: status = gate_property_compare_and_set_int(property, 0, 5, wait, &stored); break;
    case 15: status = gate_property_add_int(property, 5, wait, NULL); break;
    case 16: status = gate_property_update_int(property, increment, NULL, wait, NULL); break;
  }
  /* clang-format on */
  if (permit.id) OK(gate_permit_release(permit));
  if (got.view.lease.id) CHECK(take_int(got.view) == 1);
  if (write.id) OK(gate_write_abort(write));
  return status;
}

typedef struct {
  int call;
  gate_wait_options wait;
  gate_status expected;
  atomic_int slices;
} waiter;

static void *block_and_check(void *argument) {
  waiter *it = argument;
  EXPECT(it->expected, block(it->call, &it->wait));
  return NULL;
}

/* Makes every blocking call at once. `then`, if given, runs when all of them are queued. */
static void end_every_wait(gate_wait_options wait, void (*then)(void), gate_status expected) {
  waiter waiters[BLOCKING_CALLS];
  pthread_t threads[BLOCKING_CALLS];
  join(spawn(block_everything, NULL));
  for (int i = 0; i < BLOCKING_CALLS; i++) {
    waiters[i] = (waiter){i, wait, expected, 0};
    if (then)
      waiters[i].wait.interrupt = count_slices, waiters[i].wait.context = &waiters[i].slices;
    threads[i] = spawn(block_and_check, &waiters[i]);
  }
  if (then) {
    for (int i = 0; i < BLOCKING_CALLS; i++) AWAIT(waiters[i].slices > 0);
    then();
  }
  for (int i = 0; i < BLOCKING_CALLS; i++) join(threads[i]);
  if (then != unblock_everything) unblock_everything();
  free_everything();
}

static gate_wait_options timeout(uint64_t timeout_ns) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.timeout_ns = timeout_ns;
  return wait;
}

TEST(x2_every_wait_can_try) { end_every_wait(timeout(0), NULL, GATE_TIMEOUT); }

TEST(x2_every_wait_can_time_out) { end_every_wait(timeout(MILLISECOND), NULL, GATE_TIMEOUT); }

TEST(x2_a_huge_timeout_waits_as_long_as_it_takes) {
  const uint64_t huge[] = {GATE_FOREVER, GATE_FOREVER - 1, INT64_MAX, (uint64_t)INT64_MAX + 1};
  for (size_t i = 0; i < COUNT(huge); i++)
    end_every_wait(timeout(huge[i]), unblock_everything, GATE_OK);
}

static gate_cancel_token_t token;

static void cancel(void) { OK(gate_cancel_token_cancel(token)); }

TEST(x3_a_token_cancels_every_wait_now_or_later) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  OK(gate_cancel_token_new(&token));
  wait.cancel = token;
  end_every_wait(wait, cancel, GATE_CANCELLED);
  end_every_wait(wait, NULL, GATE_CANCELLED);

  /* Also at an idle gate that this thread knows the quick way into. */
  groups = new_groups(0, 1);
  for (int call = 0; call < 2; call++) {
    OK(block(call, NULL));
    EXPECT(GATE_CANCELLED, block(call, &wait));
  }
  free_groups(groups);
  OK(gate_cancel_token_free(token));
}

static atomic_int flag;

static void on_signal(int number) { flag = number; }

TEST(x4_every_wait_can_be_interrupted) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.interrupt = gate_interrupt_on_flag;
  wait.context = &flag;
  CHECK(!gate_interrupt_on_flag(NULL) && !gate_interrupt_on_flag(&flag));
  signal(SIGUSR1, on_signal);
  raise(SIGUSR1);
  end_every_wait(wait, NULL, GATE_CANCELLED);
}

static int endings;

static void ended(void *expected, gate_status status, bool granted) {
  EXPECT(*(gate_status *)expected, status);
  CHECK(granted == (status == GATE_OK));
  if (status != GATE_OK) CHECK_MESSAGE("async request");
  endings++;
}

static void on_permit(void *expected, gate_status status, gate_permit_t permit) {
  ended(expected, status, permit.id != 0 && gate_permit_release(permit) == GATE_OK);
}

static void on_begun(void *expected, gate_status status, gate_begun got) {
  ended(expected, status, got.view.lease.id != 0 && take_int(got.view) == 1);
}

static void on_version(void *expected, gate_status status, uint64_t version) {
  ended(expected, status, version == 1);
}

static void on_write(void *expected, gate_status status, gate_write_t write) {
  ended(expected, status, write.id != 0 && gate_write_abort(write) == GATE_OK);
}

static void end_every_request(gate_status (*end)(gate_request_t), gate_status expected) {
  gate_request_t requests[5];
  join(spawn(block_everything, NULL));
  endings = 0;
  OK(gate_group_acquire_async(groups.b, on_permit, &expected, &requests[0]));
  OK(gate_keyed_lock_acquire_async(lock, gate_key_int(1), GATE_WRITE, on_permit, &expected,
                                   &requests[1]));
  OK(gate_once_begin_async(once, on_begun, &expected, &requests[2]));
  OK(gate_property_wait_changed_async(property, 0, on_version, &expected, &requests[3]));
  OK(gate_property_write_async(property, on_write, &expected, &requests[4]));
  CHECK(endings == 0);
  for (size_t i = 0; end && i < COUNT(requests); i++) OK(end(requests[i]));
  unblock_everything();
  for (size_t i = 0; i < COUNT(requests); i++)
    EXPECT(GATE_INVALID_HANDLE, gate_request_cancel(requests[i]));
  CHECK(endings == COUNT(requests));
  free_everything();
}

TEST(x2_every_async_request_ends_once_in_each_way) {
  end_every_request(NULL, GATE_OK);
  end_every_request(gate_request_cancel, GATE_CANCELLED);
  end_every_request(gate_request_time_out, GATE_TIMEOUT);
}

static void *enter_b_in_slices(void *argument) {
  waiter *it = argument;
  gate_permit_t permit;
  OK(gate_group_enter_with(groups.b, &it->wait, &permit));
  CHECK(endings == 0);
  OK(gate_permit_release(permit));
  return NULL;
}

TEST(x4_a_wait_in_slices_keeps_its_place) {
  groups = new_groups(0, 1);
  seat = acquire(groups.a);
  waiter first = {.wait = {sizeof first.wait, GATE_FOREVER, {0}, count_slices, &first.slices}};
  endings = 0;
  pthread_t thread = spawn(enter_b_in_slices, &first);
  AWAIT(waiting_at(groups.gate) == 1);
  OK(gate_group_acquire_async(groups.b, on_permit, &first.expected, NULL));
  int so_far = first.slices;
  AWAIT(first.slices > so_far + 1);
  OK(gate_permit_release(seat));
  join(thread);
  CHECK(endings == 1);
  free_groups(groups);
}

static atomic_int holders, deadlocks;

/* One thread holds the gate and wants the key, and the other the reverse. */
static void cross(int index) {
  atomic_int slices = 0;
  gate_wait_options wait = {sizeof wait, GATE_FOREVER, {0}, count_slices, &slices};
  gate_permit_t held;
  OK(index ? gate_group_enter(groups.a, 0, &held)
           : gate_keyed_lock_enter(lock, gate_key_int(1), GATE_READ, NULL, &held));
  holders++;
  AWAIT(holders == 2);
  gate_status status = block(index ? 2 : 0, &wait);
  if (status != GATE_OK) {
    EXPECT(GATE_DEADLOCK, status);
    CHECK_MESSAGE("gate \"db\"");
    CHECK_MESSAGE("key 1");
    deadlocks++;
  }
  OK(gate_permit_release(held));
}

TEST(one_thread_of_a_cycle_gets_deadlock_also_in_slices) {
  uint64_t standard = gate_deadlock_detection();
  CHECK(standard == 1000 * MILLISECOND);
  gate_set_deadlock_detection(GATE_FOREVER);
  CHECK(gate_deadlock_detection() == GATE_FOREVER);
  gate_set_deadlock_detection(60 * MILLISECOND);
  groups = new_groups(0, 1);
  OK(gate_keyed_lock_new(NULL, &lock));
  in_parallel(2, cross);
  CHECK(deadlocks == 1);
  OK(gate_keyed_lock_free(lock));
  free_groups(groups);
  gate_set_deadlock_detection(standard);
}
