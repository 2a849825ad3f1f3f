/* The switch hook, as a callback and by hand. */
#include "harness.h"

static two_groups groups;
/* The first letter of the group last switched to, or 0. Only the gate protects these two. */
static char loaded;
static int switches;
static atomic_int inside;
/* What the hook does besides, and returns. */
static int32_t (*during)(void);

static int32_t load(void *context, const gate_switch_info *info) {
  CHECK(*(int *)context == 7 && info->size == sizeof *info && inside == 0);
  CHECK(info->next_length == strlen(info->next) && info->next[0] != loaded);
  CHECK(loaded ? info->previous[0] == loaded && info->previous_length == 1 : !info->previous);
  loaded = 0;
  int32_t code = during ? during() : 0;
  if (code == 0) loaded = info->next[0], switches++;
  return code;
}

static gate_options hooked(void) {
  gate_options options = GATE_OPTIONS_INIT;
  options.on_switch = load;
  options.context = new_int(7);
  options.destroy = free_int;
  return options;
}

static void start(int32_t (*hook)(void)) {
  loaded = switches = 0;
  during = hook;
  groups = new_groups_with(hooked(), 2);
}

typedef struct {
  atomic_bool ended;
  gate_status status;
  gate_permit_t permit;
} outcome;

static void on_permit(void *context, gate_status status, gate_permit_t permit) {
  outcome *result = context;
  result->status = status;
  result->permit = permit;
  result->ended = true;
}

enum { WAYS_IN = 8 };

/* Every way in that runs the hook. */
static gate_status way_in(int way, gate_group_t group, gate_permit_t *out) {
  outcome result = {0};
  switch (way) {
    case 0:
      return gate_group_enter(group, GATE_FOREVER, out);
    case 1:
      return gate_group_enter_with(group, NULL, out);
    case 2:
      return gate_group_acquire(group, GATE_FOREVER, out);
    case 3:
      return gate_group_acquire_with(group, NULL, out);
    case 4:
      return gate_group_enter_weighted(group, 2, NULL, out);
    case 5:
      return gate_group_acquire_weighted(group, 2, NULL, out);
    case 6:
      OK(gate_group_acquire_async(group, on_permit, &result, NULL));
      break;
    default:
      OK(gate_group_acquire_weighted_async(group, 2, on_permit, &result, NULL));
  }
  AWAIT(result.ended);
  *out = result.permit;
  return result.status;
}

static void pass(int way, gate_group_t group) {
  gate_permit_t permit;
  OK(way_in(way, group, &permit));
  OK(gate_permit_release(permit));
}

TEST(g15_no_way_in_gives_a_seat_without_the_switch) {
  start(NULL);
  for (int way = 0; way < WAYS_IN; way++) {
    /* More than once, since a thread that has been inside may take a fast path. */
    for (int again = 0; again < 3; again++) pass(way, groups.a);
    CHECK(loaded == 'a');
    gate_permit_t permit;
    OK(gate_group_acquire_uncontended(groups.b, &permit));
    CHECK(permit.id == 0);
    OK(gate_group_reenter(groups.b, permit, &permit));
    CHECK(permit.id == 0);
    pass(way, groups.b);
    CHECK(loaded == 'b' && switches == 2 * way + 2);
  }
  free_groups(groups);
}

static int32_t refuse(void) { return 42; }

TEST(g15_every_way_in_reports_the_code_of_a_hook_that_fails) {
  start(refuse);
  for (int way = 0; way < WAYS_IN; way++) {
    gate_permit_t permit = {0};
    EXPECT(GATE_CALLBACK_FAILED, way_in(way, groups.a, &permit));
    CHECK(gate_last_callback_code() == 42 && permit.id == 0);
    CHECK_MESSAGE("switch hook");
    check_idle(groups.gate);
  }
  free_groups(groups);
}

static int32_t sometimes_fail(void) {
  static int calls;
  sched_yield();
  return ++calls % 7 == 0;
}

static void take_turns(int index) {
  for (int round = 0; round < rounds(2000); round++) {
    bool first = (round / 3 + index) % 2;
    gate_permit_t permit;
    gate_status status = way_in((round + index) % WAYS_IN, first ? groups.a : groups.b, &permit);
    if (status == GATE_CALLBACK_FAILED) continue;
    OK(status);
    inside++;
    if (round % 16 == 0) sched_yield();
    CHECK(loaded == (first ? 'a' : 'b'));
    inside--;
    OK(gate_permit_release(permit));
  }
}

TEST(g15_threads_find_their_own_group_loaded) {
  start(sometimes_fail);
  in_parallel(4, take_turns);
  const gate_totals *totals;
  OK(gate_stats(groups.gate, &totals));
  CHECK(switches > 0 && totals->switches == (uint64_t)switches);
  OK(gate_stats_free(totals->stats));
  free_groups(groups);
}

static int32_t come_back_in(void) {
  gate_permit_t permit;
  gate_entry entry;
  for (int way = 0; way < WAYS_IN; way++) {
    EXPECT(GATE_DEADLOCK, way_in(way, groups.a, &permit));
    EXPECT(GATE_DEADLOCK, way_in(way, groups.b, &permit));
  }
  EXPECT(GATE_DEADLOCK, gate_group_begin_detached(groups.a, 1, NULL, &entry));
  EXPECT(GATE_DEADLOCK, gate_wait_idle(groups.gate, NULL));
  OK(gate_group_set_limit(groups.a, 3));
  OK(gate_cancel_waiters(groups.gate, NULL));
  CHECK(inside_at(groups.gate) == 0);
  return 0;
}

TEST(g15_a_hook_may_call_anything_but_gets_a_deadlock_for_a_wait_on_its_gate) {
  start(come_back_in);
  for (int way = 0; way < WAYS_IN; way++) pass(way, way % 2 ? groups.a : groups.b);
  CHECK(switches == WAYS_IN);
  free_groups(groups);
}

static int32_t free_everything(void) {
  free_handles(groups);
  CHECK(live_ints() == 1);
  return 0;
}

TEST(g15_the_context_outlasts_a_hook_that_frees_its_gate) {
  for (int way = 0; way < WAYS_IN; way++) {
    start(free_everything);
    pass(way, groups.a);
    CHECK(live_ints() == 0);
  }
}

TEST(g15_the_context_outlasts_the_last_request) {
  start(NULL);
  gate_permit_t held = acquire(groups.a);
  outcome result = {0};
  OK(gate_group_acquire_async(groups.b, on_permit, &result, NULL));
  free_handles(groups);
  CHECK(live_ints() == 1);
  OK(gate_permit_release(held));
  CHECK(loaded == 'b' && live_ints() == 0);
  OK(gate_permit_release(result.permit));
}

TEST(g15_a_call_that_fails_destroys_the_context) {
  gate_t gate;
  gate_keyed_lock_t lock;
  gate_options options = hooked();
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(&options, NULL));
  options = hooked();
  EXPECT(GATE_INVALID_ARGUMENT, gate_keyed_lock_new(&options, &lock));
  options = hooked();
  options.name = "\xff";
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(&options, &gate));
  options = hooked();
  options.manual_switch = 2;
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(&options, &gate));
  CHECK(live_ints() == 0);
}

static void start_manual(void) {
  gate_options options = GATE_OPTIONS_INIT;
  options.manual_switch = 1;
  groups = new_groups_with(options, 4);
}

static gate_entry begin(gate_group_t group) {
  gate_entry entry;
  OK(gate_group_begin(group, 2, NULL, &entry));
  CHECK(entry.pending.id != 0 && entry.permit.id == 0);
  return entry;
}

TEST(g15_a_gate_that_switches_by_hand_refuses_the_other_ways_to_switch) {
  start_manual();
  gate_permit_t permit;
  OK(gate_switch_commit(begin(groups.a).pending, &permit));
  OK(gate_permit_release(permit));
  for (int way = 0; way < WAYS_IN; way++) {
    EXPECT(GATE_INVALID_ARGUMENT, way_in(way, groups.b, &permit));
    CHECK_MESSAGE("gate_group_begin");
    pass(way, groups.a);
  }
  gate_entry entry = begin(groups.b);
  CHECK(strcmp(entry.info->previous, "a") == 0 && strcmp(entry.info->next, "b") == 0);
  OK(gate_switch_abort(entry.pending));
  entry = begin(groups.a);
  CHECK(entry.info->previous == NULL);
  OK(gate_switch_abort(entry.pending));
  free_groups(groups);
}

static void *follow(void *unused) {
  gate_entry entry;
  OK(gate_group_begin_detached(groups.a, 1, NULL, &entry));
  CHECK(entry.pending.id == 0 && entry.info == NULL);
  OK(gate_permit_release(entry.permit));
  return unused;
}

static void *commit(void *entry) {
  OK(gate_switch_commit(((gate_entry *)entry)->pending, &((gate_entry *)entry)->permit));
  return NULL;
}

TEST(g15_all_wait_for_a_switch_by_hand_which_any_thread_may_end) {
  start_manual();
  gate_entry entry = begin(groups.a), nested;
  uint64_t seat = gate_switch_seat(entry.pending);
  CHECK(gate_permit_is_held((gate_permit_t){seat}));
  EXPECT(GATE_DEADLOCK, gate_group_begin_detached(groups.a, 1, NULL, &nested));
  EXPECT(GATE_DEADLOCK, gate_group_check_reentry(groups.b, entry.pending));
  EXPECT(GATE_DEADLOCK, gate_check_wait_idle(groups.gate, entry.pending));
  pthread_t follower = spawn(follow, NULL);
  AWAIT(waiting_at(groups.gate) == 1);
  join(spawn(commit, &entry));
  join(follower);
  CHECK(inside_at(groups.gate) == 2 && gate_switch_seat(entry.pending) == 0);
  OK(gate_group_check_reentry(groups.b, entry.pending));
  EXPECT(GATE_INVALID_HANDLE, gate_switch_abort(entry.pending));
  OK(gate_permit_release(entry.permit));
  free_groups(groups);
}
