/* Properties under threads. */
#include <math.h>

#include "harness.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum { THREADS = 8 };
static gate_property_t count, total, object;

static int32_t increment(void *context, int64_t current, int64_t *out) {
  return *out = current + 1, 0;
}
static int32_t increment_double(void *context, double current, double *out) {
  return *out = current + 1, 0;
}
static int32_t increment_object(void *context, void *current, gate_handle_t *out) {
  return *out = new_value(*(int *)current + 1), 0;
}

static int64_t int_of(gate_property_t property) {
  int64_t value;
  OK(gate_property_get_int(property, &value));
  return value;
}

static int32_t same_int(void *stored, void *given) { return *(int *)stored == *(int *)given; }

static void increment_object_by_comparing(bool by_pointer) {
  for (gate_bool stored = 0; !stored;) {
    gate_view seen;
    OK(gate_property_get_object(object, &seen));
    int number = *(int *)seen.value;
    gate_handle_t next = new_value(number + 1);
    OK(by_pointer ? gate_property_compare_and_set_object(object, seen.value, next, NULL, &stored)
                  : gate_property_compare_and_set_object_by(object, &number, same_int, next, NULL,
                                                            &stored));
    OK(gate_handle_free(next));
    CHECK(take_int(seen) == number);
  }
}

/* Adds 4 to the count, 3 to the total and 2 to the object. */
static void write_every_way(int index) {
  for (int round = 0; round < rounds(1000); round++) {
    gate_write_t write;
    OK(gate_property_add_int(count, 1, NULL, NULL));
    OK(gate_property_update_int(count, increment, NULL, NULL, NULL));
    for (gate_bool stored = 0; !stored;) {
      int64_t seen = int_of(count);
      OK(gate_property_compare_and_set_int(count, seen, seen + 1, NULL, &stored));
    }
    OK(gate_property_write(count, NULL, &write));
    OK(round % 2 ? gate_write_commit_int(write, int_of(count) + 1)
                 : gate_write_add_int(write, 1, NULL));

    OK(gate_property_add_double(total, 1, NULL, NULL));
    OK(gate_property_update_double(total, increment_double, NULL, NULL, NULL));
    OK(gate_property_write(total, NULL, &write));
    OK(gate_write_add_double(write, 1, NULL));

    gate_view updated;
    OK(gate_property_update_object(object, increment_object, NULL, NULL, &updated));
    increment_object_by_comparing(round % 2);
    CHECK(take_int(updated) > 0);
  }
}

static void new_object(gate_handle_t first) {
  OK(gate_property_new_object(NULL, first, &object));
  OK(gate_handle_free(first));
}

TEST(p1_p2_p3_eight_threads_lose_no_write) {
  OK(gate_property_new_int(NULL, 0, &count));
  OK(gate_property_new_double(NULL, 0, &total));
  new_object(new_value(0));
  in_parallel(THREADS, write_every_way);

  int each = THREADS * rounds(1000);
  uint64_t version;
  double sum;
  gate_view view;
  OK(gate_property_version(count, &version));
  OK(gate_property_get_double(total, &sum));
  OK(gate_property_get_object(object, &view));
  CHECK(int_of(count) == 4 * each && version == 4u * each && sum == 3 * each &&
        take_int(view) == 2 * each);
  OK(gate_property_free(count));
  OK(gate_property_free(total));
  OK(gate_property_free(object));
}

TEST(p2_doubles_compare_as_they_do_in_c) {
  gate_bool stored;
  OK(gate_property_new_double(NULL, 0.0, &total));
  OK(gate_property_compare_and_set_double(total, -0.0, NAN, NULL, &stored));
  CHECK(stored);
  OK(gate_property_compare_and_set_double(total, -NAN, 1, NULL, &stored));
  CHECK(!stored);
  OK(gate_property_free(total));
}

static void play_ping_pong(int index) {
  uint64_t version = 0;
  while (version < (uint64_t)rounds(1000)) {
    if (version % 2 == (uint64_t)index)
      OK(gate_property_set_int(count, ++version, NULL));
    else
      OK(gate_property_wait_changed(count, version, NULL, &version));
  }
}

TEST(p3_two_threads_that_wait_on_each_others_writes_miss_none) {
  OK(gate_property_new_int(NULL, 0, &count));
  in_parallel(2, play_ping_pong);
  CHECK(int_of(count) == rounds(1000));
  OK(gate_property_free(count));
}

static void expect_the_next(void *context, int64_t value) {
  int *last = context;
  CHECK(*last == 0 || value == *last + 1);
  *last = (int)value;
}

static int last_seen;
static gate_subscription_t lasting;

static void write_or_subscribe(int index) {
  for (int round = 0; round < rounds(2000); round++) {
    gate_subscription_t brief;
    if (index < 2) {
      OK(gate_property_add_int(count, 1, NULL, NULL));
    } else if (round == 1) {
      OK(gate_property_subscribe_int(count, expect_the_next, &last_seen, NULL, &lasting));
    } else {
      OK(gate_property_subscribe_int(count, expect_the_next, new_int(0), free_int, &brief));
      OK(gate_subscription_cancel(brief));
    }
  }
}

TEST(p4_subscribers_that_race_two_writers_see_every_write_in_order) {
  OK(gate_property_new_int(NULL, 0, &count));
  in_parallel(3, write_or_subscribe);
  CHECK(last_seen == 0 || last_seen == int_of(count));
  OK(gate_property_add_int(count, 1, NULL, NULL));
  CHECK(last_seen == int_of(count));
  OK(gate_property_free(count));
  OK(gate_subscription_cancel(lasting));
}

static void cancel_and_free_everything(void *context, void *value) {
  OK(gate_subscription_cancel(lasting));
  OK(gate_property_free(object));
  last_seen = *(int *)context + *(int *)value;
}

TEST(p4_a_subscriber_keeps_its_context_and_value_until_it_returns) {
  new_object(new_value(0));
  OK(gate_property_subscribe_object(object, cancel_and_free_everything, new_int(10), free_int,
                                    &lasting));
  OK(gate_property_update_object(object, increment_object, NULL, NULL, NULL));
  CHECK(last_seen == 11);
}

static void write_while_dying(void *value) {
  free_int(value);
  OK(gate_property_update_object(object, increment_object, NULL, NULL, NULL));
}

TEST(x1_the_destructor_of_a_replaced_value_may_write_to_the_same_property) {
  for (int way = 0; way < 4; way++) {
    gate_handle_t first, next = new_value(1);
    int *dying = new_int(0);
    OK(gate_handle_new(dying, write_while_dying, &first));
    new_object(first);
    gate_bool stored;
    gate_write_t write;
    if (way == 0) OK(gate_property_set_object(object, next, NULL));
    if (way == 1) OK(gate_property_update_object(object, increment_object, NULL, NULL, NULL));
    if (way == 2) OK(gate_property_compare_and_set_object(object, dying, next, NULL, &stored));
    if (way == 3)
      OK(gate_property_write(object, NULL, &write)), OK(gate_write_commit_object(write, next));
    gate_view view;
    OK(gate_property_get_object(object, &view));
    CHECK(take_int(view) == 2);
    OK(gate_handle_free(next));
    OK(gate_property_free(object));
  }
}

static void *write_too_late(void *slices) {
  gate_wait_options wait = {sizeof wait, GATE_FOREVER, {0}, count_slices, slices};
  EXPECT(GATE_FROZEN, gate_property_set_int(count, 1, &wait));
  EXPECT(GATE_FROZEN, gate_property_wait_changed(count, 0, &wait, NULL));
  return NULL;
}

TEST(p5_freezing_fails_a_writer_that_was_waiting) {
  gate_write_t write;
  OK(gate_property_new_int(NULL, 0, &count));
  OK(gate_property_write(count, NULL, &write));
  EXPECT(GATE_DEADLOCK, gate_property_check_reentry(count, write));
  atomic_int slices = 0;
  pthread_t writer = spawn(write_too_late, &slices);
  AWAIT(slices > 0);
  OK(gate_write_freeze(write));
  join(writer);
  gate_bool frozen;
  OK(gate_property_is_frozen(count, &frozen));
  CHECK(frozen && int_of(count) == 0);
  OK(gate_property_free(count));
}

static int32_t refuse_update(void *context, int64_t current, int64_t *out) { return 42; }

TEST(x5_a_failed_update_and_a_wrong_type_name_the_property) {
  gate_property_t volume;
  OK(gate_property_new_int("volume", 0, &volume));
  EXPECT(GATE_CALLBACK_FAILED, gate_property_update_int(volume, refuse_update, NULL, NULL, NULL));
  CHECK_MESSAGE("property \"volume\" returned 42");
  EXPECT(GATE_INVALID_ARGUMENT, gate_property_set_double(volume, 1, NULL));
  CHECK_MESSAGE("property \"volume\" holds another type");
  OK(gate_property_free(volume));
}

TEST(p2_the_bits_that_are_stored_always_match) {
  gate_property_t property;
  gate_bool stored;
  double seen;
  OK(gate_property_new_double(NULL, NAN, &property));
  OK(gate_property_compare_and_set_double(property, 1, 2, NULL, &stored));
  CHECK(!stored);
  OK(gate_property_get_double(property, &seen));
  OK(gate_property_compare_and_set_double(property, seen, -0.0, NULL, &stored));
  CHECK(stored);
  OK(gate_property_compare_and_set_double(property, 0.0, 1, NULL, &stored));
  CHECK(stored);
  OK(gate_property_free(property));
}

static int32_t never_equal(void *stored, void *given) {
  (void)stored, (void)given;
  return 0;
}

TEST(p2_the_object_that_is_stored_always_matches) {
  gate_handle_t first = new_value(1), second = new_value(2);
  gate_property_t property;
  gate_view seen;
  gate_bool stored;
  OK(gate_property_new_object(NULL, first, &property));
  OK(gate_property_get_object(property, &seen));
  for (int expected = 1; expected >= 0; expected--) {
    OK(gate_property_compare_and_set_object_by(property, seen.value, never_equal, second, NULL,
                                               &stored));
    CHECK(stored == expected);
  }
  OK(gate_lease_release(seen.lease));
  OK(gate_property_free(property));
  OK(gate_handle_free(first));
  OK(gate_handle_free(second));
}
