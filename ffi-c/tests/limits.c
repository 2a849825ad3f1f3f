/* X9 at the real limit: with GATE_MAX_HANDLES of one kind live, a call fails and changes nothing.
 * This is a program of its own because it is too large for valgrind. Each test fills its table in a
 * child, whose exit frees it. */
#include "c/harness.h"

#define TEST_IN_CHILD(name)             \
  static void name##_body(void);        \
  TEST(name) { in_child(name##_body); } \
  static void name##_body(void)

/* Repeats a call until it is refused. Its output keeps the last handle that was issued. */
#define EXHAUST(call)                                                    \
  do {                                                                   \
    uint64_t issued = 0;                                                 \
    while ((call) == GATE_OK) issued++;                                  \
    EXPECT(GATE_LIMIT_EXCEEDED, call);                                   \
    CHECK(issued <= GATE_MAX_HANDLES && issued > GATE_MAX_HANDLES - 16); \
  } while (0)

static int callbacks;

static int32_t make(void *context, gate_handle_t *out) {
  (void)context;
  callbacks++;
  *out = new_value(2);
  return 0;
}

static int32_t make_for_key(void *context, gate_key key, gate_handle_t *out) {
  (void)key;
  return make(context, out);
}

static int32_t replace(void *context, void *current, gate_handle_t *out) {
  (void)current;
  return make(context, out);
}

TEST_IN_CHILD(x9_unpin_keeps_its_token) {
  gate_handle_t pinned = new_value(7), filler = new_value(0), spare, redeemed;
  uint64_t token;
  OK(gate_handle_pin(pinned, &token));
  OK(gate_handle_free(pinned));
  EXHAUST(gate_handle_clone(filler, &spare));

  EXPECT(GATE_LIMIT_EXCEEDED, gate_handle_unpin(token, &redeemed));
  CHECK(live_ints() == 2);
  /* A pointer that comes with a destructor is destroyed when the call fails, as for any failure. */
  EXPECT(GATE_LIMIT_EXCEEDED, gate_handle_new(new_int(1), free_int, &redeemed));
  CHECK(live_ints() == 2);

  OK(gate_handle_free(spare));
  EXPECT(GATE_INVALID_HANDLE, gate_handle_unpin(token + 1, &redeemed));
  OK(gate_handle_unpin(token, &redeemed));
  gate_view view;
  OK(gate_handle_lease(redeemed, &view));
  CHECK(take_int(view) == 7);
}

static gate_property_t filler;
static gate_view spare_lease;

static void exhaust_leases(void) {
  OK(gate_property_new_object(NULL, new_value(1), &filler));
  EXHAUST(gate_property_get_object(filler, &spare_lease));
}

/* Ends a step that had the one free lease, and fills the table again. */
static void keep_as_spare(gate_view view, int expected) {
  CHECK(*(int *)view.value == expected);
  spare_lease = view;
}

static void commit_keeps_its_run(void) {
  gate_once_t once;
  gate_begun begun;
  gate_view view;
  gate_bool is_set;
  gate_handle_t value = new_value(3);
  OK(gate_once_new(NULL, &once));
  OK(gate_once_begin(once, NULL, &begun));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_run_commit(begun.run, value, &view));
  OK(gate_once_is_set(once, &is_set));
  CHECK(!is_set);
  OK(gate_lease_release(spare_lease.lease));
  OK(gate_run_commit(begun.run, value, &view));
  keep_as_spare(view, 3);
}

static void cursor_keeps_its_place(void) {
  gate_registry_t registry;
  gate_cursor_t cursor;
  gate_view view;
  OK(gate_registry_new(&registry));
  OK(gate_registry_add(registry, new_value(4), NULL, NULL, NULL, NULL));
  OK(gate_registry_add(registry, new_value(5), NULL, NULL, NULL, NULL));
  OK(gate_registry_iterate(registry, &cursor));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_cursor_next(cursor, &view));
  OK(gate_lease_release(spare_lease.lease));
  OK(gate_cursor_next(cursor, &view));
  keep_as_spare(view, 4);
}

static void no_factory_runs(void) {
  gate_once_t once;
  gate_once_map_t map;
  gate_view view;
  size_t keys;
  OK(gate_once_new_with_factory(NULL, make, NULL, NULL, &once));
  OK(gate_once_map_new_with_factory(NULL, make_for_key, NULL, NULL, &map));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_once_get(once, NULL, &view));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_once_get_or_init(once, make, NULL, NULL, &view));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_once_map_get(map, gate_key_int(1), NULL, &view));
  OK(gate_once_map_len(map, &keys));
  CHECK(callbacks == 0 && keys == 0);
  OK(gate_lease_release(spare_lease.lease));
  OK(gate_once_get(once, NULL, &view));
  keep_as_spare(view, 2);
}

static void no_write_happens(void) {
  gate_view view;
  uint64_t version;
  callbacks = 0;
  EXPECT(GATE_LIMIT_EXCEEDED, gate_property_swap_object(filler, new_value(6), NULL, &view));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_property_update_object(filler, replace, NULL, NULL, &view));
  OK(gate_property_version(filler, &version));
  CHECK(callbacks == 0 && version == 0);
  /* With no output it needs no lease. */
  OK(gate_property_update_object(filler, replace, NULL, NULL, NULL));
}

TEST_IN_CHILD(x9_a_call_that_gives_a_lease_fails_first) {
  exhaust_leases();
  commit_keeps_its_run();
  cursor_keeps_its_place();
  no_factory_runs();
  no_write_happens();
}

TEST_IN_CHILD(x9_no_group_is_created) {
  gate_t gate;
  gate_group_t group;
  gate_state state;
  OK(gate_new(NULL, &gate));
  EXHAUST(gate_group_get(gate, "", NULL, &group));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_group_get(gate, "new", NULL, &group));
  OK(gate_snapshot(gate, &state));
  CHECK(state.group_count == 1);
}

static void count_begun(void *context, gate_status status, gate_begun begun) {
  (void)context, (void)status, (void)begun;
  callbacks++;
}

TEST_IN_CHILD(x9_a_refused_override_answers_no_waiter) {
  gate_once_t crowded, awaited;
  gate_override_t scope;
  gate_begun begun;
  gate_handle_t value = new_value(1);
  OK(gate_once_new(NULL, &crowded));
  OK(gate_once_new(NULL, &awaited));
  EXHAUST(gate_once_override(crowded, value, &scope));
  OK(gate_once_begin_detached(awaited, NULL, &begun));
  OK(gate_once_begin_async(awaited, count_begun, NULL, NULL));
  EXPECT(GATE_LIMIT_EXCEEDED, gate_once_override(awaited, value, &scope));
  CHECK(callbacks == 0);
  OK(gate_run_commit(begun.run, value, NULL));
  CHECK(callbacks == 1);
}

static void count_int(void *context, int64_t value) {
  (void)context, (void)value;
  callbacks++;
}

/* Freeing the property now and then leaves only the handles, which saves gigabytes. */
static gate_status subscribe_to_filler(gate_subscription_t *out) {
  static unsigned calls;
  if (calls++ % 1024 == 0) {
    if (filler.id) OK(gate_property_free(filler));
    OK(gate_property_new_int(NULL, 0, &filler));
  }
  return gate_property_subscribe_int(filler, count_int, NULL, NULL, out);
}

TEST_IN_CHILD(x9_a_refused_subscriber_is_destroyed_and_never_called) {
  gate_property_t watched;
  gate_subscription_t spare, subscription;
  OK(gate_property_new_int(NULL, 0, &watched));
  EXHAUST(subscribe_to_filler(&spare));
  EXPECT(GATE_LIMIT_EXCEEDED,
         gate_property_subscribe_int(watched, count_int, new_int(1), free_int, &subscription));
  OK(gate_property_set_int(watched, 1, NULL));
  CHECK(live_ints() == 0 && callbacks == 0);
  OK(gate_subscription_cancel(spare));
  OK(gate_property_subscribe_int(watched, count_int, NULL, NULL, &subscription));
  OK(gate_property_set_int(watched, 2, NULL));
  CHECK(callbacks == 1);
}
