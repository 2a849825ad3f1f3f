/* P4: subscribers that fall behind the writers. */
#include "harness.h"

enum { BACKLOG = 1024, MANY = 3 * BACKLOG };

static gate_property_t property;
static int64_t accepted, calls, last;
static int most_alive;

static void *write_until_held_back(void *unused);

/* The first call lasts until another thread has done its writes. */
static void fall_behind(void *context, void *value) {
  (void)context;
  CHECK(*(int *)value > last);
  last = *(int *)value;
  if (calls++ == 0) join(spawn(write_until_held_back, NULL));
}

static gate_status set(int number, const gate_wait_options *wait) {
  gate_handle_t value = new_value(number);
  gate_status status = gate_property_set_object(property, value, wait);
  OK(gate_handle_free(value));
  if (live_ints() > most_alive) most_alive = live_ints();
  return status;
}

static void *write_until_held_back(void *unused) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.timeout_ns = MILLISECOND;
  gate_status status = GATE_OK;
  while (accepted < MANY && (status = set(accepted + 2, &wait)) == GATE_OK) accepted++;
  EXPECT(accepted < MANY ? GATE_TIMEOUT : GATE_OK, status);
  return unused;
}

static void run_with(const gate_subscribe_options *options) {
  accepted = calls = last = most_alive = 0;
  gate_handle_t first = new_value(0);
  gate_subscription_t subscription;
  uint64_t version;
  OK(gate_property_new_object(NULL, first, &property));
  OK(gate_handle_free(first));
  OK(gate_property_subscribe_object_with(property, options, fall_behind, NULL, NULL,
                                         &subscription));
  OK(set(1, NULL));
  OK(gate_property_version(property, &version));
  CHECK((int64_t)version == accepted + 1 && last == accepted + 1);
  OK(gate_subscription_cancel(subscription));
  OK(gate_property_free(property));
}

TEST(p4_writers_wait_once_the_backlog_is_full) {
  run_with(NULL);
  CHECK(accepted == BACKLOG && calls == BACKLOG + 1);
}

TEST(p4_a_latest_subscriber_holds_nobody_up_and_keeps_no_backlog) {
  gate_subscribe_options options = GATE_SUBSCRIBE_OPTIONS_INIT;
  options.latest = 1;
  run_with(&options);
  CHECK(accepted == MANY && calls == 2 && most_alive < 8);
}
