/* X6: what a child inherits from holders and waiters, and reset_after_fork. */
#include "harness.h"

static two_groups groups;
static gate_keyed_lock_t locks;
static gate_once_t once;
static gate_once_map_t map;
static gate_property_t property;
static gate_permit_t inherited;
static atomic_bool holding, forked;

static int32_t make(void *context, gate_handle_t *out) {
  (void)context;
  *out = new_value(2);
  return 0;
}

static int32_t make_for_key(void *context, gate_key key, gate_handle_t *out) {
  (void)key;
  return make(context, out);
}

static void *hold_everything(void *unused) {
  gate_permit_t key;
  gate_once_t of_key;
  gate_begun run, run_of_key;
  gate_write_t write;
  OK(gate_group_enter(groups.a, 0, &inherited));
  OK(gate_keyed_lock_enter(locks, gate_key_int(1), GATE_WRITE, NULL, &key));
  OK(gate_once_begin(once, NULL, &run));
  OK(gate_once_map_once(map, gate_key_int(1), &of_key));
  OK(gate_once_begin(of_key, NULL, &run_of_key));
  OK(gate_property_write(property, NULL, &write));
  holding = true;
  AWAIT(forked);
  OK(gate_write_abort(write));
  OK(gate_run_abort(run_of_key.run));
  OK(gate_once_free(of_key));
  OK(gate_run_abort(run.run));
  OK(gate_permit_release(key));
  OK(gate_permit_release(inherited));
  return unused;
}

static void use_everything(gate_status expected) {
  gate_permit_t permit;
  gate_view view;
  EXPECT(expected, gate_group_acquire(groups.b, GATE_FOREVER, &permit));
  EXPECT(expected, gate_keyed_lock_enter(locks, gate_key_int(1), GATE_READ, NULL, &permit));
  EXPECT(expected, gate_once_get_or_init(once, make, NULL, NULL, &view));
  EXPECT(expected,
         gate_once_map_get_or_init(map, gate_key_int(1), make_for_key, NULL, NULL, &view));
  EXPECT(expected, gate_property_add_int(property, 1, NULL, NULL));
}

static void recover_everything(void) {
  use_everything(GATE_FORKED);
  CHECK_MESSAGE("reset_after_fork");
  OK(gate_reset_after_fork(groups.gate));
  OK(gate_keyed_lock_reset_after_fork(locks));
  OK(gate_once_reset_after_fork(once));
  OK(gate_once_map_reset_after_fork(map));
  OK(gate_property_reset_after_fork(property));
  use_everything(GATE_OK);

  /* The child's own seat outlasts both the forgotten permit and a second reset. */
  gate_permit_t permit;
  OK(gate_permit_release(inherited));
  OK(gate_reset_after_fork(groups.gate));
  EXPECT(GATE_TIMEOUT, gate_group_acquire(groups.b, 0, &permit));
}

TEST(x6_reset_after_fork_recovers_every_tool) {
  groups = new_groups(0, 1);
  OK(gate_keyed_lock_new(NULL, &locks));
  OK(gate_once_new(NULL, &once));
  OK(gate_once_map_new(NULL, &map));
  OK(gate_property_new_int(NULL, 0, &property));
  pthread_t holder = spawn(hold_everything, NULL);
  AWAIT(holding);
  in_child(recover_everything);
  forked = true;
  join(holder);
  OK(gate_property_free(property));
  OK(gate_once_map_free(map));
  OK(gate_once_free(once));
  OK(gate_keyed_lock_free(locks));
  free_groups(groups);
}

static void wait_behind_own_seat(void) {
  gate_permit_t permit;
  EXPECT(GATE_FORKED, gate_group_acquire(groups.a, GATE_FOREVER, &permit));
  CHECK_MESSAGE("reset_after_fork");
  OK(gate_reset_after_fork(groups.gate));
  OK(gate_group_acquire(groups.a, 0, &permit));
}

TEST(x6_a_child_does_not_hang_behind_the_seat_of_the_forking_thread) {
  groups = new_groups(0, 1);
  inherited = acquire(groups.a);
  in_child(wait_behind_own_seat);
  OK(gate_permit_release(inherited));
  free_groups(groups);
}

static void *wait_for_a_change(void *slices) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.interrupt = count_slices, wait.context = slices;
  OK(gate_property_wait_changed(property, 0, &wait, NULL));
  return NULL;
}

static void use_the_property(void) {
  EXPECT(GATE_TIMEOUT,
         gate_property_wait_changed(property, 0,
                                    &(gate_wait_options){.size = sizeof(gate_wait_options)}, NULL));
  OK(gate_property_set_int(property, 1, NULL));
  OK(gate_property_wait_changed(property, 0, NULL, NULL));
}

TEST(x6_a_lost_waiter_changes_nothing) {
  atomic_int slices = 0;
  OK(gate_property_new_int(NULL, 0, &property));
  pthread_t waiter = spawn(wait_for_a_change, &slices);
  AWAIT(slices > 0);
  in_child(use_the_property);
  OK(gate_property_set_int(property, 1, NULL));
  join(waiter);
  OK(gate_property_free(property));
}
