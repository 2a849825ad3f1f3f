/* Handles and registries under threads. */
#include "harness.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

static gate_registry_t registry;

/* Everything that should happen to one value, in this order. */
enum { OPEN, NEWER_FINALIZED, OLDER_FINALIZED, DESTROYED, REGISTRY_TOLD };

typedef struct {
  atomic_int stage, contexts_destroyed;
} life;

static void advance(life *it, int stage) { CHECK(it->stage++ == stage - 1); }

static int32_t newer(void *context, void *value) { return advance(value, NEWER_FINALIZED), 0; }
static int32_t older(void *context, void *value) { return advance(value, OLDER_FINALIZED), 0; }
static void destroy_value(void *value) { advance(value, DESTROYED); }
static int32_t told(void *context, uint64_t membership) {
  return advance(context, REGISTRY_TOLD), 0;
}
static void destroy_context(void *context) { ((life *)context)->contexts_destroyed++; }
static int32_t check_open(void *context, void *value) { return ((life *)value)->stage; }

static gate_handle_t begin_life(life *it) {
  gate_handle_t handle;
  OK(gate_handle_new(it, destroy_value, &handle));
  OK(gate_handle_on_finalize(handle, older, it, destroy_context));
  OK(gate_handle_on_finalize(handle, newer, it, destroy_context));
  OK(gate_registry_add(registry, handle, told, it, destroy_context, NULL));
  return handle;
}

enum { THREADS = 6, SLOTS = 4 };
static life *lives;
static atomic_int born;
/* Any thread may use, close or free the handle in a slot, whatever the others are doing to it. */
static _Atomic uint64_t slots[SLOTS];
static gate_once_t once;
static gate_property_t property;

static bool raced(gate_status status) {
  CHECK(status == GATE_OK || status == GATE_INVALID_HANDLE || status == GATE_CLOSED);
  return status != GATE_OK;
}

static void check_and_release(gate_view view) {
  if (!view.lease.id) return;
  CHECK(((life *)view.value)->stage == OPEN);
  OK(gate_lease_release(view.lease));
}

static void churn(int index) {
  unsigned seed = index;
  for (int round = 0; round < rounds(20000); round++) {
    _Atomic uint64_t *slot = &slots[rand_r(&seed) % SLOTS];
    gate_handle_t handle = {*slot}, other = {0};
    gate_view view = {{0}, NULL};
    gate_weak_t weak;
    uint64_t pin;
    switch (rand_r(&seed) % 10) {
      case 0:
      case 1:
        other.id = atomic_exchange(slot, begin_life(&lives[born++]).id);
        break;
      case 2:
        raced(gate_handle_close(handle));
        break;
      case 3:
        raced(gate_handle_lease(handle, &view));
        break;
      case 4:
        if (!raced(gate_handle_pin(handle, &pin))) OK(gate_handle_unpin(pin, &other));
        break;
      case 5:
        if (raced(gate_handle_weak(handle, &weak))) break;
        OK(gate_weak_upgrade(weak, &other));
        OK(gate_weak_free(weak));
        break;
      case 6:
        OK(gate_registry_broadcast(registry, check_open, NULL));
        break;
      case 7:
        raced(gate_once_set(once, handle, NULL));
        OK(gate_once_peek(once, &view));
        OK(gate_once_reset(once));
        break;
      case 8:
        raced(gate_property_swap_object(property, handle, NULL, &view));
        break;
      case 9:
        OK(gate_property_get_object(property, &view));
        OK(gate_lease_handle(view.lease, &other));
        break;
    }
    if (other.id) OK(gate_handle_free(other));
    check_and_release(view);
  }
}

TEST(h1_to_h6_r2_under_churn_each_finalizer_and_destructor_runs_once_in_order) {
  lives = calloc(THREADS * rounds(20000) + 1, sizeof *lives);
  OK(gate_registry_new(&registry));
  OK(gate_once_new(NULL, &once));
  gate_handle_t first = begin_life(&lives[born++]);
  OK(gate_property_new_object(NULL, first, &property));
  OK(gate_handle_free(first));

  in_parallel(THREADS, churn);

  for (int i = 0; i < SLOTS; i++)
    if (slots[i]) OK(gate_handle_free((gate_handle_t){slots[i]}));
  OK(gate_once_free(once));
  OK(gate_property_free(property));
  size_t members;
  OK(gate_registry_len(registry, &members));
  CHECK(members == 0 && born > THREADS);
  for (int i = 0; i < born; i++)
    CHECK(lives[i].stage == REGISTRY_TOLD && lives[i].contexts_destroyed == 3);
  OK(gate_registry_free(registry));
  free(lives);
}

static int32_t fail_with_context(void *code, void *value) { return *(int *)code; }

static void *end_last_lease(void *view) {
  EXPECT(GATE_CALLBACK_FAILED, gate_lease_release(((gate_view *)view)->lease));
  CHECK(gate_last_callback_code() == 2);
  CHECK_MESSAGE("returned 2; a finalizer returned 1");
  return NULL;
}

static gate_handle_t new_failing_value(void) {
  gate_handle_t handle = new_value(0);
  OK(gate_handle_on_finalize(handle, fail_with_context, new_int(1), free_int));
  OK(gate_handle_on_finalize(handle, fail_with_context, new_int(2), free_int));
  return handle;
}

TEST(h2_h3_failures_are_reported_to_the_thread_that_gets_there_last) {
  gate_handle_t handle = new_failing_value();
  gate_view view;
  OK(gate_handle_lease(handle, &view));
  OK(gate_handle_close(handle));
  OK(gate_handle_free(handle));
  CHECK(live_ints() == 3);
  join(spawn(end_last_lease, &view));

  handle = new_failing_value();
  EXPECT(GATE_CALLBACK_FAILED, gate_handle_free(handle));
  EXPECT(GATE_INVALID_HANDLE, gate_handle_free(handle));
  CHECK(gate_last_callback_code() == 0);
}

static void *on_sound_finished(void *user_data) {
  gate_handle_t player;
  gate_view view;
  OK(gate_handle_unpin((uintptr_t)user_data, &player));
  OK(gate_handle_lease(player, &view));
  CHECK(take_int(view) == 440);
  OK(gate_handle_free(player));
  return NULL;
}

TEST(h5_a_pin_travels_as_user_data) {
  gate_handle_t player = new_value(440);
  uint64_t pin;
  OK(gate_handle_pin(player, &pin));
  OK(gate_handle_free(player));
  join(spawn(on_sound_finished, (void *)(uintptr_t)pin));
}

enum { STABLE = 20 };
static atomic_bool stop;

static int32_t expect_next_stable(void *next, void *value) {
  return *(int *)value != STABLE && *(int *)value != (*(int *)next)++;
}

static void visit_or_come_and_go(int index) {
  while (index > 0 && !stop) {
    gate_handle_t passing = new_value(STABLE);
    OK(gate_registry_add(registry, passing, NULL, new_int(0), free_int, NULL));
    if (index == 1) OK(gate_registry_remove(registry, passing, NULL));
    OK(gate_handle_free(passing));
  }
  for (int round = 0; index == 0 && round < rounds(1000); round++) {
    int broadcast = 0, walked = 0;
    OK(gate_registry_broadcast(registry, expect_next_stable, &broadcast));
    gate_cursor_t cursor;
    OK(gate_registry_iterate(registry, &cursor));
    for (gate_view view; OK(gate_cursor_next(cursor, &view)), view.lease.id;) {
      CHECK(expect_next_stable(&walked, view.value) == 0);
      OK(gate_lease_release(view.lease));
    }
    OK(gate_cursor_free(cursor));
    CHECK(broadcast == STABLE && walked == STABLE);
  }
  stop = true;
}

TEST(r1_r3_each_stable_member_is_visited_once_while_others_come_and_go) {
  gate_handle_t stable[STABLE];
  OK(gate_registry_new(&registry));
  for (int i = 0; i < STABLE; i++)
    OK(gate_registry_add(registry, stable[i] = new_value(i), NULL, NULL, NULL, NULL));
  in_parallel(3, visit_or_come_and_go);
  for (int i = 0; i < STABLE; i++) OK(gate_handle_free(stable[i]));
  CHECK(live_ints() == 0);
  OK(gate_registry_free(registry));
}

static int32_t never_called(void *context, uint64_t membership) { abort(); }

TEST(r2_a_callback_that_is_dropped_or_cancelled_has_its_context_destroyed) {
  gate_handle_t member = new_value(0);
  OK(gate_registry_new(&registry));
  OK(gate_registry_add(registry, member, never_called, new_int(1), free_int, NULL));
  OK(gate_registry_add(registry, member, never_called, new_int(2), free_int, NULL));
  CHECK(live_ints() == 2);
  OK(gate_registry_free(registry));
  CHECK(live_ints() == 1);
  OK(gate_handle_free(member));
}
