/* A Once's ttl, shared errors, followed runs and abandon. */
#include "harness.h"

static gate_once_t once;
static atomic_int runs, slices;

static int32_t count_run(void *unused, gate_key key, gate_handle_t *out) {
  (void)unused, (void)key;
  *out = new_value(++runs);
  return 0;
}

static gate_once_map_t map;

static void read_keys(int index) {
  for (int round = 0; round < rounds(5000); round++) {
    gate_view view;
    OK(gate_once_map_get(map, gate_key_int((round + index) % 50), NULL, &view));
    CHECK(take_int(view) > 0);
  }
}

TEST(o8_keys_that_expire_under_readers_destroy_their_values) {
  for (uint64_t ttl = 0; ttl <= MILLISECOND; ttl += MILLISECOND) {
    gate_once_options options = {.size = sizeof options, .has_ttl = 1, .ttl_ns = ttl};
    OK(gate_once_map_new_with_factory(&options, count_run, NULL, NULL, &map));
    in_parallel(3, read_keys);
    size_t keys;
    AWAIT(gate_once_map_len(map, &keys) == GATE_OK && keys == 0);
    CHECK(live_ints() == 0);
    OK(gate_once_map_free(map));
  }
}

static int32_t make_two(void *unused, gate_handle_t *out) {
  (void)unused;
  *out = new_value(2);
  return 0;
}

/* Gives the value, or minus the code of a failure. */
static void *get(void *unused) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.interrupt = count_slices;
  wait.context = &slices;
  gate_view view;
  gate_status status = gate_once_get_or_init(once, make_two, unused, &wait, &view);
  return (void *)(intptr_t)(status == GATE_OK ? take_int(view) : -gate_last_callback_code());
}

static gate_run_t start_run(void) {
  gate_once_options options = {.size = sizeof options, .share_errors = 1};
  gate_begun begun;
  OK(gate_once_new(&options, &once));
  OK(gate_once_begin_detached(once, NULL, &begun));
  return begun.run;
}

static pthread_t start_waiter(void) {
  slices = 0;
  pthread_t waiter = spawn(get, NULL);
  AWAIT(slices > 0);
  return waiter;
}

static void commit(gate_run_t run, int number) {
  gate_handle_t value = new_value(number);
  gate_view view;
  OK(gate_run_commit(run, value, &view));
  OK(gate_handle_free(value));
  CHECK(take_int(view) == number);
}

TEST(o9_a_blocked_thread_gets_the_code_of_the_run_that_it_waited_for) {
  gate_run_t run = start_run();
  pthread_t waiter = start_waiter();
  gate_handle_t detail = new_value(0);
  OK(gate_run_fail(run, 42, detail));
  OK(gate_handle_free(detail));
  CHECK((intptr_t)join(waiter) == -42 && live_ints() == 0 && (intptr_t)get(NULL) == 2);
  OK(gate_once_free(once));
}

static void keep_result(void *place, gate_status status, gate_begun begun) {
  *(int *)place = status == GATE_OK ? take_int(begun.view) : -status;
}

TEST(o10_a_follower_may_leave_and_the_run_goes_on) {
  gate_run_t run = start_run();
  int impatient = 0, patient = 0;
  gate_request_t request;
  OK(gate_run_follow_async(run, keep_result, &impatient, &request));
  OK(gate_run_follow_async(run, keep_result, &patient, NULL));
  OK(gate_request_time_out(request));
  OK(gate_once_free(once));
  commit(run, 5);
  CHECK(impatient == -GATE_TIMEOUT && patient == 5);
}

TEST(o11_a_blocked_thread_leaves_an_abandoned_run_behind) {
  gate_run_t run = start_run();
  pthread_t waiter = start_waiter();
  OK(gate_once_abandon(once));
  CHECK((intptr_t)join(waiter) == 2);
  commit(run, 1);
  CHECK((intptr_t)get(NULL) == 2);
  OK(gate_once_free(once));
}
