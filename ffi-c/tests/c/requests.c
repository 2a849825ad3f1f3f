/* Async requests: when the callback runs, and that it runs once. */
#include "harness.h"

static two_groups groups;

typedef struct {
  gate_request_t request;
  atomic_int calls;
  gate_status status;
} record;

static void note_and_release(void *context, gate_status status, gate_permit_t permit) {
  record *it = context;
  CHECK(it->request.id != 0 && (permit.id != 0) == (status == GATE_OK));
  EXPECT(GATE_INVALID_HANDLE, gate_request_cancel(it->request));
  if (permit.id) OK(gate_permit_release(permit));
  it->status = status;
  it->calls++;
}

static void request(record *it) {
  *it = (record){.calls = 0};
  OK(gate_group_acquire_async(groups.b, note_and_release, it, &it->request));
}

static void free_own_record(void *context, gate_status status, gate_permit_t permit) {
  note_and_release(context, status, permit);
  free(context);
}

TEST(g5_the_step_before_a_request_gives_a_seat_only_while_nobody_waits) {
  groups = new_groups(GATE_FOREVER, 1);
  OK(gate_permit_release(acquire(groups.a)));
  gate_permit_t held, second;
  OK(gate_group_acquire_uncontended(groups.a, &held));
  CHECK(held.id != 0);
  record it;
  request(&it);
  OK(gate_group_acquire_uncontended(groups.a, &second));
  CHECK(second.id == 0);
  OK(gate_permit_release(held));
  CHECK(it.calls == 1);
  free_groups(groups);
}

TEST(a_request_that_need_not_wait_is_called_back_before_the_call_returns) {
  groups = new_groups(0, 1);
  record it;
  request(&it);
  CHECK(it.calls == 1 && it.status == GATE_OK);
  OK(gate_close(groups.gate));
  request(&it);
  CHECK(it.calls == 1 && it.status == GATE_CLOSED);

  record *freed = calloc(1, sizeof *freed);
  OK(gate_group_acquire_async(groups.a, free_own_record, freed, &freed->request));
  free_groups(groups);
}

enum { BATCH = 1000 };
static record racers[BATCH];
static gate_permit_t held;
static atomic_int cancelled_up_to;

/* The grant runs down the queue from the front, with two cancellers on its heels or just ahead. */
static void grant_or_cancel(int index) {
  if (index == 0) {
    AWAIT(cancelled_up_to > 0);
    OK(gate_permit_release(held));
  }
  for (int i = 0; index > 0 && i < BATCH; i++) {
    gate_status status =
        (index == 1 ? gate_request_cancel : gate_request_time_out)(racers[i].request);
    CHECK(status == GATE_OK || status == GATE_INVALID_HANDLE);
    cancelled_up_to = i;
  }
}

TEST(x3_cancel_racing_grant_gives_a_permit_or_an_error_each_time) {
  groups = new_groups(0, 1);
  for (int batch = 0; batch < rounds(100); batch++) {
    held = acquire(groups.a);
    cancelled_up_to = 0;
    for (int i = 0; i < BATCH; i++) request(&racers[i]);
    in_parallel(3, grant_or_cancel);
    for (int i = 0; i < BATCH; i++)
      CHECK(racers[i].calls == 1 && racers[i].status <= GATE_CANCELLED);
    check_idle(groups.gate);
  }
  free_groups(groups);
}

static gate_keyed_lock_t lock;
static gate_key long_key;

/* The canceller acts as soon as the handle is written. A long key makes queueing slow enough for
 * that to fall in the middle of it. */
static void start_or_cancel(int index) {
  for (int i = 0; i < rounds(BATCH); i++) {
    if (index == 0) {
      OK(gate_keyed_lock_acquire_async(lock, long_key, GATE_READ, note_and_release, &racers[i],
                                       &racers[i].request));
      AWAIT(racers[i].calls == 1);
      CHECK(racers[i].status == GATE_CANCELLED);
    } else {
      for (int spins = 0; !__atomic_load_n(&racers[i].request.id, __ATOMIC_ACQUIRE); spins++)
        if (spins > 10000) sched_yield();
      OK(gate_request_cancel(racers[i].request));
    }
  }
}

TEST(x3_a_cancel_that_races_the_start_of_its_request_is_not_lost) {
  static const char text[GATE_MAX_NAME_BYTES];
  long_key = gate_key_string_n(text, sizeof text);
  OK(gate_keyed_lock_new(NULL, &lock));
  OK(gate_keyed_lock_acquire(lock, long_key, GATE_WRITE, NULL, &held));
  memset(racers, 0, sizeof racers);
  in_parallel(2, start_or_cancel);
  OK(gate_permit_release(held));
  OK(gate_keyed_lock_free(lock));
}

static void close_or_cancel(int index) {
  if (index == 0)
    OK(gate_close(groups.gate));
  else
    gate_request_cancel(racers[1].request);
}

TEST(g9_close_racing_cancel_ends_every_request) {
  for (int round = 0; round < rounds(200); round++) {
    groups = new_groups(0, 1);
    held = acquire(groups.a);
    for (int i = 0; i < 3; i++) request(&racers[i]);
    in_parallel(2, close_or_cancel);
    for (int i = 0; i < 3; i++) {
      CHECK(racers[i].calls == 1);
      CHECK(racers[i].status == GATE_CLOSED || (i == 1 && racers[i].status == GATE_CANCELLED));
    }
    OK(gate_permit_release(held));
    free_groups(groups);
  }
}

static void release_then_cancel_the_next(void *next, gate_status status, gate_permit_t permit) {
  OK(status);
  OK(gate_permit_release(permit));
  OK(gate_request_cancel(((record *)next)->request));
}

TEST(x3_a_grant_that_is_cancelled_before_delivery_passes_on) {
  groups = new_groups(0, 1);
  held = acquire(groups.a);
  OK(gate_group_acquire_async(groups.b, release_then_cancel_the_next, &racers[0], NULL));
  request(&racers[0]);
  request(&racers[1]);
  OK(gate_permit_release(held));
  CHECK(racers[0].calls == 1 && racers[0].status == GATE_CANCELLED);
  CHECK(racers[1].calls == 1 && racers[1].status == GATE_OK);
  free_groups(groups);
}

static intptr_t served;

static void serve_in_order(void *place, gate_status status, gate_permit_t permit) {
  CHECK(status == GATE_OK && (intptr_t)place == served++);
  OK(gate_permit_release(permit));
}

TEST(g5_a_long_queue_of_callbacks_drains_in_order_without_recursion) {
  groups = new_groups(GATE_DEFAULT_PATIENCE_NS, 1);
  held = acquire(groups.a);
  for (intptr_t place = 0; place < rounds(200000); place++)
    OK(gate_group_acquire_async(groups.b, serve_in_order, (void *)place, NULL));
  OK(gate_permit_release(held));
  CHECK(served == rounds(200000));
  free_groups(groups);
}

static int left_to_ask;

static void release_and_ask_again(void *unused, gate_status status, gate_permit_t permit) {
  OK(status);
  OK(gate_permit_release(permit));
  if (--left_to_ask) OK(gate_group_acquire_async(groups.b, release_and_ask_again, unused, NULL));
}

TEST(x1_a_callback_may_ask_again_any_number_of_times) {
  groups = new_groups(0, 1);
  left_to_ask = rounds(200000);
  OK(gate_group_acquire_async(groups.b, release_and_ask_again, NULL, NULL));
  CHECK(left_to_ask == 0);
  free_groups(groups);
}

static void cancel_the_next(void *own, gate_status status, gate_permit_t permit) {
  gate_request_t next = ((gate_request_t *)own)[1];
  CHECK(status == GATE_CANCELLED && permit.id == 0);
  CHECK_MESSAGE("cancelled");
  if (next.id) OK(gate_request_cancel(next));
  EXPECT(GATE_INVALID_HANDLE, gate_permit_release(permit));
}

TEST(x1_each_callback_of_a_long_queue_may_cancel_the_next) {
  groups = new_groups(0, 1);
  held = acquire(groups.a);
  gate_request_t *queue = calloc(rounds(200000) + 1, sizeof *queue);
  for (int i = 0; i < rounds(200000); i++)
    OK(gate_group_acquire_async(groups.b, cancel_the_next, &queue[i], &queue[i]));
  OK(gate_request_cancel(queue[0]));
  CHECK(waiting_at(groups.gate) == 0);
  OK(gate_permit_release(held));
  free(queue);
  free_groups(groups);
}

static void ask_again_then_block(void *unused, gate_status status, gate_permit_t permit) {
  OK(status);
  OK(gate_permit_release(permit));
  if (--left_to_ask) OK(gate_group_acquire_async(groups.b, ask_again_then_block, unused, NULL));
  OK(gate_group_enter(groups.a, GATE_FOREVER, &permit));
  OK(gate_permit_release(permit));
}

TEST(x1_a_callback_that_blocks_does_not_wait_for_one_put_off_behind_it) {
  groups = new_groups(0, 1);
  left_to_ask = 100;
  OK(gate_group_acquire_async(groups.b, ask_again_then_block, NULL, NULL));
  CHECK(left_to_ask == 0);
  free_groups(groups);
}

static void keep_message(void *context, gate_status status, gate_permit_t permit) {
  CHECK(status == GATE_TIMEOUT && permit.id == 0);
  gate_last_error_copy(context, 256);
}

TEST(x5_a_request_that_is_ended_early_names_what_it_waited_for) {
  groups = new_groups(0, 1);
  gate_permit_t inside = acquire(groups.a);
  char message[256] = "";
  gate_request_t waiting;
  OK(gate_group_acquire_async(groups.b, keep_message, message, &waiting));
  OK(gate_request_time_out(waiting));
  CHECK(strstr(message, "group \"b\" of gate \"db\" timed out") != NULL);
  OK(gate_permit_release(inside));
  free_groups(groups);
}
