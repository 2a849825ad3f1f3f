/* Deliberate races on `raced`, one for each run. With no argument it lists their names.
 *
 * The two threads take turns, so that libgate's own hand-offs lie between their accesses. */
#include "scenarios.h"

static volatile int raced;
static gate_group_t alone, pair, unlimited, elsewhere;
static gate_keyed_lock_t locks;
static gate_once_map_t map;
static gate_property_t properties[2];
static gate_handle_t handle;

static void write_inside(gate_group_t group) {
  gate_permit_t permit = enter(group);
  raced++;
  OK(gate_permit_release(permit));
}

static void beside_a_gate(int thread) {
  if (thread == 1) return write_inside(alone);
  OK(gate_permit_release(enter(alone)));
  raced++;
}

static void inside_different_gates(int thread) { write_inside(thread ? alone : elsewhere); }

static void inside_an_unlimited_group(int thread) { (void)thread, write_inside(unlimited); }

static void inside_a_group_of_two(int thread) { (void)thread, write_inside(pair); }

static void write_under_key(int key, gate_access access) {
  gate_permit_t permit;
  OK(gate_keyed_lock_enter(locks, gate_key_int(key), access, NULL, &permit));
  raced++;
  OK(gate_permit_release(permit));
}

static void under_read_locks(int thread) { (void)thread, write_under_key(1, GATE_READ); }

static void under_different_keys(int thread) { write_under_key(thread, GATE_WRITE); }

static int32_t make(void *context, gate_key key, gate_handle_t *out) {
  (void)context, (void)key;
  raced++;
  *out = new_value(1);
  return 0;
}

static void in_factories_of_different_keys(int thread) {
  gate_view view;
  OK(gate_once_map_get_or_init(map, gate_key_int(thread), make, NULL, NULL, &view));
  take_int(view);
}

static int32_t change(void *context, int64_t current, int64_t *out) {
  (void)context;
  *out = current + raced++;
  return 0;
}

static void in_updates_of_different_properties(int thread) {
  OK(gate_property_update_int(properties[thread], change, NULL, NULL, NULL));
}

static void under_two_leases(int thread) {
  gate_view view;
  OK(gate_handle_lease(handle, &view));
  raced += thread;
  take_int(view);
}

#define RACE(name) \
  { #name, name }
static const struct {
  const char *name;
  void (*access)(int thread);
} races[] = {
    RACE(beside_a_gate),
    RACE(inside_different_gates),
    RACE(inside_an_unlimited_group),
    RACE(inside_a_group_of_two),
    RACE(under_read_locks),
    RACE(under_different_keys),
    RACE(in_factories_of_different_keys),
    RACE(in_updates_of_different_properties),
    RACE(under_two_leases),
};
static size_t chosen;

static void take_turns(int thread) {
  await_step(thread);
  races[chosen].access(thread);
  next_step();
  await_step(2);
}

int main(int count, char **arguments) {
  gate_t gate, other;
  OK(gate_new(NULL, &gate));
  OK(gate_new(NULL, &other));
  alone = group_of(gate, "alone", 1), pair = group_of(gate, "pair", 2);
  unlimited = group_of(gate, "unlimited", GATE_UNLIMITED), elsewhere = group_of(other, "alone", 1);
  OK(gate_keyed_lock_new(NULL, &locks));
  OK(gate_once_map_new(NULL, &map));
  for (int i = 0; i < 2; i++) OK(gate_property_new_int(NULL, 0, &properties[i]));
  handle = new_value(1);
  for (chosen = 0; chosen < COUNT(races); chosen++) {
    if (count == 1) puts(races[chosen].name);
    if (count > 1 && strcmp(arguments[1], races[chosen].name) == 0) in_parallel(2, take_turns);
  }
  return 0;
}
