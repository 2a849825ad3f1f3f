/* What is particular to C: the last error, option sizes, and text with a length. */
#include "harness.h"

TEST(the_library_has_the_version_of_the_header) {
  CHECK(strcmp(gate_version(), GATE_VERSION) == 0);
}

static void *fail_otherwise(void *unused) {
  CHECK(strcmp(gate_last_error(), "") == 0);
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(NULL, NULL));
  return unused;
}

TEST(the_last_error_outlasts_successes_and_the_failures_of_other_threads) {
  EXPECT(GATE_INVALID_HANDLE, gate_free((gate_t){0}));
  const char *message = gate_last_error();
  join(spawn(fail_otherwise, NULL));
  free_groups(new_groups(0, 1));
  CHECK(message == gate_last_error() && strstr(message, "gate handle"));
}

static void fail_while_destroying(void *value) {
  free_int(value);
  EXPECT(GATE_INVALID_HANDLE, gate_free((gate_t){0}));
}

TEST(the_last_error_is_the_calls_own_when_a_destructor_fails_too) {
  EXPECT(GATE_INVALID_ARGUMENT, gate_handle_new(new_int(1), fail_while_destroying, NULL));
  CHECK_MESSAGE("output pointer");
}

TEST(a_copy_of_the_last_error_is_cut_between_characters) {
  gate_property_t property;
  OK(gate_property_new_int("日本語", 0, &property));
  OK(gate_property_freeze(property, NULL));
  EXPECT(GATE_FROZEN, gate_property_set_int(property, 1, NULL));
  const char *message = gate_last_error();
  CHECK_MESSAGE("日本語");
  size_t length = strlen(message);
  CHECK(gate_last_error_copy(NULL, 100) == length);
  CHECK(gate_last_error_copy((char *)"read only", 0) == length);
  for (size_t capacity = 1; capacity < length + 3; capacity++) {
    char *copy = malloc(capacity);
    CHECK(gate_last_error_copy(copy, capacity) == length);
    size_t copied = strlen(copy), fits = capacity > length ? length : capacity - 1;
    while ((message[fits] & 0xC0) == 0x80) fits--;
    CHECK(copied == fits && memcmp(copy, message, copied) == 0);
    free(copy);
  }
  OK(gate_property_free(property));
}

TEST(options_from_an_older_or_a_newer_header_work) {
  gate_t gate;
  gate_group_t group;
  int64_t limit;
  gate_bool reentrant;
  OK(gate_new(NULL, &gate));

  gate_group_options older = {
      .size = offsetof(gate_group_options, reentrant), .limit = 3, .reentrant = 1};
  OK(gate_group_get(gate, "older", &older, &group));
  OK(gate_group_limit(group, &limit));
  OK(gate_group_is_reentrant(group, &reentrant));
  CHECK(limit == 3 && !reentrant);
  OK(gate_group_free(group));

  struct {
    gate_group_options known;
    uint64_t added;
  } newer = {{.size = sizeof newer, .limit = GATE_UNLIMITED, .reentrant = 1}, 0};
  OK(gate_group_get(gate, "newer", &newer.known, &group));
  OK(gate_group_limit(group, &limit));
  OK(gate_group_is_reentrant(group, &reentrant));
  CHECK(limit == GATE_UNLIMITED && reentrant);
  OK(gate_group_free(group));
  OK(gate_free(gate));
}

/* A struct of `size` bytes on the heap, so that valgrind sees a read past its end. */
static void *cut_to(const void *options, size_t size) {
  size_t *cut = memcpy(malloc(size), options, size);
  *cut = size;
  return cut;
}

TEST(options_of_the_first_release_are_not_read_past_their_end) {
  gate_options *options =
      cut_to(&(gate_options)GATE_OPTIONS_INIT, offsetof(gate_options, on_switch));
  gate_group_options *limited =
      cut_to(&(gate_group_options){.limit = 1}, offsetof(gate_group_options, has_max_waiting));
  gate_once_options *caching =
      cut_to(&(gate_once_options){.cache_errors = 1}, offsetof(gate_once_options, has_ttl));
  gate_t gate;
  gate_group_t group;
  int64_t cap;
  OK(gate_new(options, &gate));
  OK(gate_group_get(gate, "a", limited, &group));
  OK(gate_group_max_waiting(group, &cap));
  CHECK(cap == GATE_UNLIMITED);
  OK(gate_permit_release(acquire(group)));

  gate_keyed_lock_t lock;
  gate_permit_t outer, nested;
  OK(gate_keyed_lock_new(options, &lock));
  OK(gate_keyed_lock_enter(lock, gate_key_int(1), GATE_READ, NULL, &outer));
  EXPECT(GATE_DEADLOCK, gate_keyed_lock_enter(lock, gate_key_int(1), GATE_READ, NULL, &nested));
  OK(gate_permit_release(outer));

  gate_once_t once;
  gate_handle_t value = new_value(1);
  gate_view view;
  OK(gate_once_new(caching, &once));
  OK(gate_once_set(once, value, NULL));
  OK(gate_once_peek(once, &view));
  CHECK(take_int(view) == 1);

  OK(gate_handle_free(value));
  OK(gate_once_free(once));
  OK(gate_keyed_lock_free(lock));
  OK(gate_group_free(group));
  OK(gate_free(gate));
  free(options);
  free(limited);
  free(caching);
}

TEST(x9_a_name_with_a_length_may_hold_nuls) {
  two_groups groups = new_groups(0, 1);
  gate_group_t longer, same;
  OK(gate_group_get_n(groups.gate, "a\0z", 3, NULL, &longer));
  OK(gate_group_get_n(groups.gate, "ab", 1, NULL, &same));
  gate_permit_t permit = acquire(longer), other;
  gate_state state;
  OK(gate_snapshot(groups.gate, &state));
  CHECK(state.group_count == 3 && state.active == &state.groups[2]);
  CHECK(state.active->name_length == 3 && memcmp(state.active->name, "a\0z", 4) == 0);
  OK(gate_snapshot_free(state.snapshot));
  EXPECT(GATE_TIMEOUT, gate_group_acquire(same, 0, &other));
  OK(gate_permit_release(permit));
  OK(gate_group_free(longer));
  OK(gate_group_free(same));
  free_groups(groups);
}

TEST(k1_keys_are_equal_by_value_or_by_bytes) {
  const gate_key distinct[] = {gate_key_int(1),
                               gate_key_int(-1),
                               gate_key_uint(UINT64_MAX),
                               gate_key_string("1"),
                               gate_key_string_n("1\0", 2),
                               gate_key_string("")};
  gate_wait_options try = GATE_WAIT_OPTIONS_INIT;
  try.timeout_ns = 0;
  gate_keyed_lock_t lock;
  gate_permit_t permits[COUNT(distinct)], again;
  OK(gate_keyed_lock_new(NULL, &lock));
  for (size_t i = 0; i < COUNT(distinct); i++)
    OK(gate_keyed_lock_acquire(lock, distinct[i], GATE_WRITE, &try, &permits[i]));
  EXPECT(GATE_TIMEOUT, gate_keyed_lock_acquire(lock, gate_key_uint(1), GATE_READ, &try, &again));
  EXPECT(GATE_TIMEOUT,
         gate_keyed_lock_acquire(lock, gate_key_string_n("12", 1), GATE_READ, &try, &again));
  EXPECT(GATE_DEADLOCK, gate_keyed_lock_check_reentry(lock, distinct[0], GATE_READ, permits[0]));
  OK(gate_keyed_lock_check_reentry(lock, distinct[1], GATE_READ, permits[0]));
  for (size_t i = 0; i < COUNT(distinct); i++) OK(gate_permit_release(permits[i]));
  OK(gate_keyed_lock_free(lock));
}
