/* A correct program that uses every tool, with plain variables that only libgate protects. */
#include "scenarios.h"

enum { THREADS = 4, ROUNDS = 200 };

static gate_t gate;
static gate_group_t reads, writes, pair;
static int guarded;

static void write_guarded(void *context, gate_status status, gate_permit_t permit) {
  OK(status);
  guarded += *(int *)context;
  free_int(context);
  OK(gate_permit_release(permit));
}

static void use_gate(int thread) {
  for (int round = 0; round < ROUNDS; round++) {
    gate_permit_t permit = enter(reads);
    CHECK(guarded >= 0);
    OK(gate_permit_release(permit));
    if (thread % 2) {
      OK(gate_group_acquire_async(writes, write_guarded, new_int(1), NULL));
    } else {
      OK(gate_group_acquire_with(writes, NULL, &permit));
      write_guarded(new_int(1), GATE_OK, permit);
    }
    /* Names are memory that one thread copies and another compares or frees. */
    char name[40];
    snprintf(name, sizeof name, "a group with the number %d", round);
    OK(gate_group_free(group_of(gate, name, 1)));
    gate_state state;
    OK(gate_snapshot(gate, &state));
    CHECK(strcmp(state.groups[0].name, "reads") == 0);
    OK(gate_snapshot_free(state.snapshot));
  }
}

/* Thread 1 stays inside, so thread 2 can only have the seat that thread 0 left. */
static void pass_a_seat_of_two(int thread) {
  await_step(thread);
  gate_permit_t permit = enter(pair);
  next_step();
  await_step(thread == 1 ? 3 : 2);
  if (thread != 1) guarded++;
  OK(gate_permit_release(permit));
}

/* Threads that end give their records back to a pool that they share. */
static void hold_many_and_exit(int thread) {
  (void)thread;
  gate_permit_t permits[16];
  for (size_t i = 0; i < COUNT(permits); i++) OK(gate_group_acquire(reads, 0, &permits[i]));
  next_step();
  await_step(MAX_THREADS);
  for (size_t i = 0; i < COUNT(permits); i++) OK(gate_permit_release(permits[i]));
}

static gate_cancel_token_t token;
static int cancel_reason, close_reason, interrupt_reason;
static _Atomic int32_t interrupted;

static void end_waits(int thread) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  gate_permit_t permit;
  if (thread == 0) {
    cancel_reason = 1;
    OK(gate_cancel_token_cancel(token));
    await_step(1);
    interrupt_reason = 1;
    interrupted = 1;
    await_step(2);
    close_reason = 1;
    OK(gate_close(gate));
    return;
  }
  wait.cancel = token;
  CHECK(gate_group_enter_with(writes, &wait, &permit) == GATE_CANCELLED && cancel_reason);
  next_step();
  wait.cancel.id = 0, wait.interrupt = gate_interrupt_on_flag, wait.context = (void *)&interrupted;
  CHECK(gate_group_enter_with(writes, &wait, &permit) == GATE_CANCELLED && interrupt_reason);
  next_step();
  CHECK(gate_group_enter(writes, GATE_FOREVER, &permit) == GATE_CLOSED && close_reason);
}

static void check_gates(void) {
  OK(gate_new(NULL, &gate));
  reads = group_of(gate, "reads", GATE_UNLIMITED);
  writes = group_of(gate, "writes", 1), pair = group_of(gate, "pair", 2);
  in_parallel(THREADS, use_gate);
  CHECK(guarded == THREADS * ROUNDS);
  in_parallel(3, pass_a_seat_of_two);
  in_parallel(MAX_THREADS, hold_many_and_exit);
  gate_permit_t held = enter(reads);
  OK(gate_cancel_token_new(&token));
  in_parallel(2, end_waits);
  OK(gate_permit_release(held));
}

static gate_keyed_lock_t locks;
static const char *const keys[] = {"the first row of the table", "the second row of the table"};
static int rows[COUNT(keys)];

static void write_row(void *row, gate_status status, gate_permit_t permit) {
  OK(status);
  ++*(int *)row;
  OK(gate_permit_release(permit));
}

static void use_keys(int thread) {
  for (int round = 0; round < ROUNDS; round++) {
    gate_key key = gate_key_string(keys[round % 2]);
    int *row = &rows[round % 2];
    gate_permit_t permit;
    OK(gate_keyed_lock_enter(locks, key, GATE_READ, NULL, &permit));
    CHECK(*row >= 0);
    OK(gate_permit_release(permit));
    if (thread % 2) {
      OK(gate_keyed_lock_acquire_async(locks, key, GATE_WRITE, write_row, row, NULL));
    } else {
      OK(gate_keyed_lock_acquire(locks, key, GATE_WRITE, NULL, &permit));
      write_row(row, GATE_OK, permit);
    }
  }
}

static gate_once_t once;
static gate_once_map_t map;
static int runs, runs_of_key[2];

/* Every third run fails. */
static int32_t make(void *count, gate_handle_t *out) {
  sched_yield();
  if (++*(int *)count % 3 == 0) return 1;
  *out = new_value(1);
  return 0;
}

static int32_t make_for_key(void *counts, gate_key key, gate_handle_t *out) {
  return make((int *)counts + key.integer, out);
}

static void go_on(void *count, gate_status status, gate_begun begun) {
  gate_handle_t value;
  OK(status);
  if (!begun.run.id) {
    CHECK(take_int(begun.view) == 1);
  } else if (make(count, &value) == 0) {
    OK(gate_run_commit(begun.run, value, NULL));
    OK(gate_handle_free(value));
  } else {
    OK(*(int *)count % 2 ? gate_run_abort(begun.run)
                         : gate_run_fail(begun.run, 1, (gate_handle_t){0}));
  }
}

static int32_t same_int(void *stored, void *given) { return *(int *)stored == *(int *)given; }

static void use_onces(int thread) {
  for (int round = 0; round < ROUNDS; round++) {
    gate_view view;
    gate_begun begun;
    gate_once_t of_key;
    gate_key key = gate_key_int(round % 2);
    if (gate_once_get(once, NULL, &view) == GATE_OK) CHECK(take_int(view) == 1);
    if (thread == 0) OK(gate_once_reset(once));
    OK(gate_once_begin_async(once, go_on, &runs, NULL));
    if (thread == 1) OK(gate_once_map_reset(map, key));
    if (gate_once_map_get(map, key, NULL, &view) == GATE_OK) CHECK(take_int(view) == 1);
    if (thread == 2) OK(gate_once_map_clear(map));
    OK(gate_once_map_once(map, key, &of_key));
    OK(gate_once_begin(of_key, NULL, &begun));
    go_on(&runs_of_key[round % 2], GATE_OK, begun);
    OK(gate_once_free(of_key));

    gate_handle_t value = new_value(1);
    gate_override_t scope;
    OK(gate_once_map_once_by(map, 0, new_int(round % 3), same_int, free_int, &of_key));
    OK(gate_once_set(of_key, value, NULL));
    OK(gate_once_override(of_key, value, &scope));
    OK(gate_handle_free(value));
    OK(gate_once_peek(of_key, &view));
    if (view.lease.id) CHECK(take_int(view) == 1);
    OK(gate_override_end(scope));
    OK(gate_once_free(of_key));
  }
}

static int made_beside;

static int32_t make_beside(void *context, gate_handle_t *out) {
  (void)context;
  *out = new_value(1);
  made_beside = 1;
  return 0;
}

static void poll_once(int thread) {
  gate_view view;
  gate_bool is_set = 0;
  if (thread == 0) OK(gate_once_get_or_init(once, make_beside, NULL, NULL, &view));
  while (!is_set) OK(gate_once_is_set(once, &is_set)), sched_yield();
  CHECK(made_beside);
}

static gate_registry_t registry;
static gate_handle_t shared;
static int visits_of[THREADS];
static _Atomic uint64_t pin;

static int32_t read_both(void *context, void *value) {
  return *(volatile int *)context < 0 || *(volatile int *)value < 0;
}

static int32_t write_both(void *context, void *value) {
  *(int *)context = *(int *)value = 0;
  return 0;
}

static int32_t read_context(void *context, uint64_t membership) {
  return *(int *)context < 0 || !membership;
}

static void use_handles(int thread) {
  for (int round = 0; round < ROUNDS; round++) {
    gate_handle_t own = new_value(round), other;
    gate_cursor_t cursor;
    gate_view view;
    uint64_t token_of_own;
    OK(gate_handle_on_finalize(own, write_both, new_int(1), free_int));
    OK(gate_registry_add(registry, own, read_context, new_int(1), free_int, NULL));
    OK(gate_registry_broadcast(registry, read_both, &visits_of[thread]));
    OK(gate_registry_iterate(registry, &cursor));
    while (OK(gate_cursor_next(cursor, &view)), view.lease.id) CHECK(take_int(view) >= 0);
    OK(gate_cursor_free(cursor));
    OK(gate_handle_pin(own, &token_of_own));
    OK(gate_handle_free(own));
    uint64_t token_of_other = atomic_exchange_explicit(&pin, token_of_own, memory_order_relaxed);
    if (!token_of_other) continue;
    OK(gate_handle_unpin(token_of_other, &other));
    OK(gate_handle_lease(other, &view));
    if (round % 2) OK(gate_handle_close(other));
    OK(gate_handle_free(other));
    CHECK(take_int(view) >= 0);
  }
}

static int32_t read_visits(void *context, void *value) {
  (void)context, (void)value;
  return visits_of[0] != 1;
}

/* The finalizer runs on thread 1, and follows what thread 0 did before it closed the handle. */
static void close_while_leased(int thread) {
  gate_view view;
  if (thread == 1) OK(gate_handle_lease(shared, &view)), next_step();
  await_step(thread + 1);
  if (thread == 1) {
    take_int(view);
  } else {
    visits_of[0] = 1;
    OK(gate_handle_close(shared));
    next_step();
  }
}

static gate_property_t number, object, ready;
static int updates, calls, message;

static int32_t count_update(void *context, int64_t current, int64_t *out) {
  ++*(int *)context;
  *out = current + 1;
  return 0;
}

static int32_t next_object(void *context, void *current, gate_handle_t *out) {
  (void)context;
  *out = new_value(*(int *)current + 1);
  return 0;
}

static void finish_write(void *context, gate_status status, gate_write_t write) {
  OK(status);
  OK(++*(int *)context % 2 ? gate_write_add_int(write, 1, NULL) : gate_write_abort(write));
}

static void count_call(void *context, int64_t value) { *(int *)context += value >= 0; }

static void read_object(void *context, void *value) { *(int *)context = *(int *)value; }

static void use_properties(int thread) {
  int64_t version = 0;
  if (thread == 0) message = 1, OK(gate_property_set_int(ready, 1, NULL));
  if (thread == 1) OK(gate_property_wait_changed(ready, 0, NULL, NULL));
  while (thread > 1 && !version) OK(gate_property_get_int(ready, &version)), sched_yield();
  CHECK(message);
  for (int round = 0; round < ROUNDS; round++) {
    gate_subscription_t subscription;
    gate_write_t write;
    gate_view view;
    gate_bool stored;
    OK(gate_property_update_int(number, count_update, &updates, NULL, NULL));
    OK(gate_property_write_async(number, finish_write, &updates, NULL));
    OK(gate_property_write(number, NULL, &write));
    finish_write(&updates, GATE_OK, write);

    gate_handle_t value = new_value(round);
    OK(gate_property_subscribe_object(object, read_object, new_int(0), free_int, &subscription));
    OK(gate_property_update_object(object, next_object, NULL, NULL, NULL));
    OK(gate_property_compare_and_set_object_by(object, &round, same_int, value, NULL, &stored));
    OK(gate_property_swap_object(object, value, NULL, &view));
    OK(gate_handle_free(value));
    CHECK(take_int(view) >= 0);
    OK(gate_property_get_object(object, &view));
    CHECK(take_int(view) >= 0);
    OK(gate_subscription_cancel(subscription));
  }
}

static gate_group_t models[2];
static int loaded, uses[2];

static int32_t swap_model(void *swaps, const gate_switch_info *info) {
  CHECK(uses[0] + uses[1] >= 0);
  loaded = info->next[0] - '0';
  return ++*(int *)swaps % 5 == 0;
}

/* Two weights of 2 exclude each other under a limit of 2 or 3. */
static void use_models(int thread) {
  for (int round = 0; round < ROUNDS; round++) {
    int model = (round / 2 + thread) % 2;
    gate_permit_t permit;
    if (gate_group_enter_weighted(models[model], 2, NULL, &permit) != GATE_OK) continue;
    CHECK(loaded == model);
    uses[model]++;
    OK(gate_group_set_limit(models[model], 2 + round % 2));
    OK(gate_permit_release(permit));
    const gate_totals *totals;
    OK(gate_stats(gate, &totals));
    CHECK(strcmp(totals->groups[0]->name, "0") == 0);
    OK(gate_stats_free(totals->stats));
  }
}

static void drain_models(int thread) {
  if (thread == 0) {
    await_step(1);
    OK(gate_wait_idle(gate, NULL));
    CHECK(uses[0] == -1);
    return;
  }
  gate_permit_t permit;
  while (gate_group_enter(models[0], GATE_FOREVER, &permit) != GATE_OK) continue;
  next_step();
  uses[0] = -1;
  OK(gate_permit_release(permit));
}

static void check_switches(void) {
  gate_options options = GATE_OPTIONS_INIT;
  options.on_switch = swap_model;
  options.context = new_int(0);
  OK(gate_new(&options, &gate));
  models[0] = group_of(gate, "0", 3);
  models[1] = group_of(gate, "1", 3);
  in_parallel(THREADS, use_models);
  in_parallel(2, drain_models);
}

int main(void) {
  check_gates();
  check_switches();

  OK(gate_keyed_lock_new(NULL, &locks));
  in_parallel(THREADS, use_keys);
  CHECK(rows[0] + rows[1] == THREADS * ROUNDS);

  OK(gate_once_new_with_factory(NULL, make, &runs, NULL, &once));
  OK(gate_once_map_new_with_factory(NULL, make_for_key, runs_of_key, NULL, &map));
  in_parallel(THREADS, use_onces);
  OK(gate_once_reset(once));
  in_parallel(2, poll_once);

  OK(gate_registry_new(&registry));
  in_parallel(THREADS, use_handles);
  shared = new_value(1);
  OK(gate_handle_on_finalize(shared, read_visits, NULL, NULL));
  in_parallel(2, close_while_leased);

  gate_subscription_t subscription;
  OK(gate_property_new_int(NULL, 0, &number));
  OK(gate_property_new_int(NULL, 0, &ready));
  OK(gate_property_new_object(NULL, new_value(0), &object));
  OK(gate_property_subscribe_int(number, count_call, &calls, NULL, &subscription));
  in_parallel(THREADS, use_properties);
  CHECK(updates == 3 * THREADS * ROUNDS && calls >= THREADS * ROUNDS);
  return 0;
}
