/* Detached seats that a blocking call declares as its own thread's. */
#include "harness.h"

static void keep_write(void *write, gate_status status, gate_write_t granted) {
  OK(status);
  *(gate_write_t *)write = granted;
}

TEST(a_wait_for_a_held_run_or_write_is_a_deadlock) {
  gate_once_t once;
  gate_property_t property;
  gate_begun begun, refused;
  gate_write_t write;
  OK(gate_once_new(NULL, &once));
  OK(gate_once_begin_detached(once, NULL, &begun));
  OK(gate_property_new_int(NULL, 0, &property));
  OK(gate_property_write_async(property, keep_write, &write, NULL));
  uint64_t seats[] = {0, gate_run_seat(begun.run), UINT64_MAX, gate_write_seat(write)};
  gate_declare_held_seats(seats, COUNT(seats));
  EXPECT(GATE_DEADLOCK, gate_once_begin(once, NULL, &refused));
  EXPECT(GATE_DEADLOCK, gate_property_set_int(property, 1, NULL));
  gate_declare_held_seats(NULL, 0);
  const gate_permit_t running = {seats[1]}, writing = {seats[3]};
  CHECK(gate_permit_is_held(running) && gate_permit_is_held(writing));
  OK(gate_run_abort(begun.run));
  OK(gate_write_abort(write));
  CHECK(!gate_permit_is_held(running) && !gate_permit_is_held(writing));
  CHECK(gate_run_seat(begun.run) == 0 && gate_write_seat(write) == 0);
  OK(gate_once_free(once));
  OK(gate_property_free(property));
}

static gate_permit_t first, second;
static uint64_t declared[3];
static int slices;

/* One seat of two, even if it is listed twice, leaves the wait a way to end. */
static gate_bool declare_both_later(void *unused) {
  (void)unused;
  if (++slices == 4) declared[2] = second.id;
  return 0;
}

TEST(held_seats_are_read_again_during_the_wait) {
  two_groups groups = new_groups(0, 2);
  gate_permit_t refused;
  first = acquire(groups.a);
  second = acquire(groups.a);
  slices = 0;
  declared[0] = declared[1] = first.id;
  gate_declare_held_seats(declared, COUNT(declared));
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.interrupt = declare_both_later;
  EXPECT(GATE_DEADLOCK, gate_group_enter_with(groups.a, &wait, &refused));
  gate_declare_held_seats(NULL, 0);
  CHECK(slices >= 4);
  OK(gate_permit_release(first));
  OK(gate_permit_release(second));
  free_groups(groups);
}

/* The old array is the caller's again, so what it holds now must not count. */
static gate_bool withdraw_then_release(void *unused) {
  (void)unused;
  if (++slices == 1) {
    gate_declare_held_seats(NULL, 0);
    declared[0] = first.id;
  }
  if (slices == 8) OK(gate_permit_release(first));
  return 0;
}

TEST(an_array_that_is_replaced_during_the_wait_is_not_read_again) {
  two_groups groups = new_groups(0, 1);
  first = acquire(groups.a);
  slices = 0;
  declared[0] = 0;
  gate_declare_held_seats(declared, 1);
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.interrupt = withdraw_then_release;
  OK(gate_group_enter_with(groups.a, &wait, &second));
  CHECK(!gate_permit_is_held(first) && gate_permit_is_held(second));
  OK(gate_permit_release(second));
  free_groups(groups);
}
