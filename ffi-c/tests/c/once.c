/* Once and OnceMap under threads, and with what only C can get wrong. */
#include "harness.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum { THREADS = 6, KEYS = 50 };
static gate_once_t once;
static gate_once_map_t map;
static atomic_int runs, running, failures;

static void start(bool cache_errors) {
  gate_once_options options = {
      .size = sizeof options, .name = "model", .cache_errors = cache_errors};
  OK(gate_once_new(&options, &once));
  runs = failures = 0;
}

/* Gives the number of its run, or fails with 42 if that is at most `*failing_runs`. */
static int32_t number_the_run(void *failing_runs, gate_handle_t *out) {
  CHECK(running++ == 0);
  int run = ++runs;
  sched_yield();
  running--;
  if (failing_runs && run <= *(int *)failing_runs) return 42;
  *out = new_value(run);
  return 0;
}

static void get_after_one_failure(int index) {
  int failing_runs = 1;
  gate_view view;
  if (gate_once_get_or_init(once, number_the_run, &failing_runs, NULL, &view) == GATE_OK) {
    CHECK(take_int(view) == 2);
  } else {
    CHECK(gate_last_callback_code() == 42);
    CHECK_MESSAGE("Once \"model\" returned 42");
    failures++;
  }
}

TEST(o1_o2_a_failure_reaches_one_thread_or_if_cached_all) {
  for (int round = 0; round < rounds(40); round++) {
    bool cached = round % 2;
    start(cached);
    in_parallel(THREADS, get_after_one_failure);
    CHECK(runs == (cached ? 1 : 2) && failures == (cached ? THREADS : 1));
    OK(gate_once_free(once));
  }
}

static void *get_in_slices(void *slices) {
  gate_wait_options wait = {sizeof wait, GATE_FOREVER, {0}, count_slices, slices};
  gate_view view;
  OK(gate_once_get_or_init(once, number_the_run, NULL, &wait, &view));
  return (void *)(intptr_t)take_int(view);
}

TEST(o2_o3_an_aborted_run_is_not_cached_and_passes_to_a_waiting_thread) {
  start(true);
  gate_begun begun, again;
  OK(gate_once_begin(once, NULL, &begun));
  EXPECT(GATE_DEADLOCK, gate_once_begin(once, NULL, &again));
  EXPECT(GATE_DEADLOCK, gate_once_check_reentry(once, begun.run));
  atomic_int slices = 0;
  pthread_t waiter = spawn(get_in_slices, &slices);
  AWAIT(slices > 0);
  OK(gate_run_abort(begun.run));
  CHECK((intptr_t)join(waiter) == 1);
  OK(gate_once_check_reentry(once, begun.run));
  OK(gate_once_free(once));
}

TEST(o2_a_cached_failure_keeps_its_code_and_detail) {
  start(true);
  gate_handle_t detail = new_value(7);
  gate_begun begun;
  OK(gate_once_begin(once, NULL, &begun));
  OK(gate_run_fail(begun.run, -3, detail));
  OK(gate_handle_free(detail));
  gate_view view;
  EXPECT(GATE_CALLBACK_FAILED, gate_once_get(once, NULL, &view));
  CHECK(gate_last_callback_code() == -3);
  OK(gate_once_begin(once, NULL, &begun));
  OK(gate_once_reset(once));
  CHECK(begun.run.id == 0 && begun.failure == -3 && take_int(begun.view) == 7 && live_ints() == 0);
  OK(gate_once_free(once));
}

static int32_t make_nothing(void *context, gate_handle_t *out) { return 0; }

static int32_t make_closed(void *context, gate_handle_t *out) {
  *out = new_value(1);
  OK(gate_handle_close(*out));
  *(gate_handle_t *)context = *out;
  return 0;
}

TEST(a_missing_factory_or_a_bad_result_leaves_the_once_empty_and_usable) {
  start(true);
  gate_view view;
  gate_handle_t closed;
  EXPECT(GATE_INVALID_ARGUMENT, gate_once_get(once, NULL, &view));
  EXPECT(GATE_INVALID_HANDLE, gate_once_get_or_init(once, make_nothing, NULL, NULL, &view));
  EXPECT(GATE_CLOSED, gate_once_get_or_init(once, make_closed, &closed, NULL, &view));
  EXPECT(GATE_INVALID_HANDLE, gate_handle_free(closed));
  OK(gate_once_get_or_init(once, number_the_run, NULL, NULL, &view));
  CHECK(take_int(view) == 1);
  OK(gate_once_free(once));
}

static int32_t free_own_once(void *context, gate_handle_t *out) {
  OK(gate_once_free(once));
  *out = new_value(*(int *)context);
  return 0;
}

TEST(x1_a_factory_may_free_its_once_and_keeps_its_context_meanwhile) {
  gate_view view;
  OK(gate_once_new_with_factory(NULL, free_own_once, new_int(9), free_int, &once));
  OK(gate_once_get(once, NULL, &view));
  CHECK(live_ints() == 1 && take_int(view) == 9);
}

static void read_or_replace(int index) {
  for (int round = 0; round < rounds(3000); round++) {
    gate_view view;
    gate_override_t scope;
    gate_handle_t value = new_value(1);
    if (index == 0) OK(gate_once_reset(once));
    if (index == 1) OK(gate_once_set(once, value, NULL));
    if (index == 2) OK(gate_once_override(once, value, &scope));
    OK(gate_handle_close(value));
    OK(gate_handle_free(value));
    OK(index % 2 ? gate_once_peek(once, &view)
                 : gate_once_get_or_init(once, number_the_run, NULL, NULL, &view));
    if (index == 2) OK(gate_override_end(scope));
    if (view.lease.id) CHECK(take_int(view) > 0);
  }
}

TEST(o4_o5_o6_a_reader_is_safe_against_reset_set_override_and_close) {
  start(false);
  in_parallel(5, read_or_replace);
  OK(gate_once_free(once));
}

static void *reset(void *unused) {
  OK(gate_once_reset(once));
  return unused;
}

static int32_t reset_from_another_thread(void *context, gate_handle_t *out) {
  join(spawn(reset, NULL));
  return number_the_run(NULL, out);
}

TEST(o5_a_run_that_another_thread_resets_answers_its_caller_and_is_not_stored) {
  start(false);
  gate_view view;
  OK(gate_once_get_or_init(once, reset_from_another_thread, NULL, NULL, &view));
  CHECK(take_int(view) == 1 && live_ints() == 0);
  OK(gate_once_free(once));
}

static int32_t echo_key(void *context, gate_key key, gate_handle_t *out) {
  runs++;
  *out = new_value((int)key.integer);
  return 0;
}

static int32_t same_int(void *stored, void *given) { return *(int *)stored == *(int *)given; }

static int32_t echo_context(void *number, gate_handle_t *out) {
  return echo_key(NULL, gate_key_int(*(int *)number), out);
}

static void get_every_key(int index) {
  for (int key = 0; key < KEYS; key++) {
    gate_view view;
    OK(gate_once_map_get(map, gate_key_int(key), NULL, &view));
    CHECK(take_int(view) == key);

    gate_once_t own;
    OK(gate_once_map_once_by(map, key % 3, new_int(key), same_int, free_int, &own));
    OK(gate_once_get_or_init(own, echo_context, &key, NULL, &view));
    CHECK(take_int(view) == key);
    OK(gate_once_free(own));
    OK(gate_once_map_peek_by(map, key % 3, &key, same_int, &view));
    CHECK(take_int(view) == key);
  }
}

static int32_t refuse_to_compare(void *stored, void *given) { return -5; }

TEST(o7_each_key_runs_once_also_with_colliding_keys_of_the_callers_own) {
  runs = 0;
  OK(gate_once_map_new_with_factory(NULL, echo_key, new_int(0), free_int, &map));
  in_parallel(THREADS, get_every_key);
  EXPECT(GATE_CALLBACK_FAILED,
         gate_once_map_once_by(map, 0, new_int(0), refuse_to_compare, free_int, &once));
  CHECK(gate_last_callback_code() == -5);
  gate_view view;
  OK(gate_once_map_peek(map, gate_key_int(KEYS), &view));
  size_t keys;
  OK(gate_once_map_len(map, &keys));
  CHECK(view.lease.id == 0 && runs == 2 * KEYS && keys == 2 * KEYS);
  OK(gate_once_map_clear(map));
  CHECK(live_ints() == 1);
  OK(gate_once_map_free(map));
}

static int32_t refuse_key(void *context, gate_key key, gate_handle_t *out) { return 42; }
static int32_t refuse(void *context, gate_handle_t *out) { return 42; }

TEST(x5_the_failure_of_a_keys_factory_names_its_map) {
  gate_once_options options = {.size = sizeof options, .name = "edges"};
  gate_view view;
  OK(gate_once_map_new(&options, &map));
  EXPECT(GATE_CALLBACK_FAILED,
         gate_once_map_get_or_init(map, gate_key_int(1), refuse_key, NULL, NULL, &view));
  CHECK_MESSAGE("a key of OnceMap \"edges\" returned 42");
  OK(gate_once_map_once(map, gate_key_int(1), &once));
  EXPECT(GATE_CALLBACK_FAILED, gate_once_get_or_init(once, refuse, NULL, NULL, &view));
  CHECK_MESSAGE("a key of OnceMap \"edges\" returned 42");
  OK(gate_once_free(once));
  OK(gate_once_map_free(map));
}
