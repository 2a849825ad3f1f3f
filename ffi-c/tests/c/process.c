/* Fork, exit, and threads that end. */
#include <sys/stat.h>
#include <unistd.h>

#include "harness.h"

static two_groups busy, idle, own;
static gate_permit_t own_seat;
static gate_property_t property;
static atomic_bool stop;

static int32_t make(void *context, gate_handle_t *out) {
  (void)context;
  *out = new_value(1);
  return 0;
}

static void pass_through(gate_group_t group) {
  gate_permit_t permit;
  OK(gate_group_enter(group, GATE_FOREVER, &permit));
  OK(gate_permit_release(permit));
}

static void use_new_objects(void) {
  two_groups groups = new_groups(0, 1);
  pass_through(groups.a);
  free_groups(groups);
  gate_once_t once;
  gate_view view;
  OK(gate_once_new(NULL, &once));
  OK(gate_once_get_or_init(once, make, NULL, NULL, &view));
  OK(gate_once_free(once));
  CHECK(take_int(view) == 1);
}

static void *contend(void *group) {
  while (!stop) {
    pass_through(*(gate_group_t *)group);
    OK(gate_property_add_int(property, 1, NULL, NULL));
    use_new_objects();
  }
  return NULL;
}

static void use_everything(void) {
  use_new_objects();
  pass_through(idle.a);
  OK(gate_permit_release(own_seat));
  pass_through(own.b);
  gate_permit_t permit;
  gate_status status = gate_group_enter(busy.a, GATE_FOREVER, &permit);
  CHECK(status == GATE_OK || status == GATE_FORKED);
  status = gate_property_add_int(property, 1, NULL, NULL);
  CHECK(status == GATE_OK || status == GATE_FORKED);
}

TEST(x6_a_child_forked_while_threads_contend_never_hangs) {
  busy = new_groups(0, 1), idle = new_groups(0, 1), own = new_groups(0, 1);
  OK(gate_property_new_int(NULL, 0, &property));
  OK(gate_group_enter(own.a, 0, &own_seat));
  pthread_t threads[] = {spawn(contend, &busy.a), spawn(contend, &busy.b)};
  for (int round = 0; round < rounds(500); round++) in_child(use_everything);
  stop = true;
  join(threads[0]);
  join(threads[1]);
  OK(gate_permit_release(own_seat));
  OK(gate_property_free(property));
  free_groups(busy), free_groups(idle), free_groups(own);
}

static void *wait_for_b(void *unused) {
  pass_through(busy.b);
  return unused;
}

static void expect_forked(void *calls, gate_status status, gate_permit_t permit) {
  CHECK(status == GATE_FORKED && permit.id == 0);
  ++*(int *)calls;
}

static void find_it_forked(void) {
  gate_permit_t permit;
  EXPECT(GATE_FORKED, gate_group_enter(busy.a, GATE_FOREVER, &permit));
  CHECK_MESSAGE("gate \"db\"");
  int calls = 0;
  OK(gate_group_acquire_async(busy.a, expect_forked, &calls, NULL));
  CHECK(calls == 1);
}

static void *take_a(void *permit) {
  *(gate_permit_t *)permit = acquire(busy.a);
  return NULL;
}

TEST(x6_a_gate_that_another_thread_was_using_gives_forked) {
  busy = new_groups(0, 1);
  gate_permit_t held;
  join(spawn(take_a, &held));
  pthread_t waiter = spawn(wait_for_b, NULL);
  AWAIT(waiting_at(busy.gate) == 1);
  in_child(find_it_forked);
  OK(gate_permit_release(held));
  join(waiter);
  free_groups(busy);
}

static bool handlers_armed;
static int handler_calls;

static void use_in_fork_handler(void) {
  if (!handlers_armed) return;
  use_new_objects();
  handler_calls++;
}

__attribute__((constructor)) static void add_fork_handlers_before_first_use(void) {
  pthread_atfork(use_in_fork_handler, use_in_fork_handler, use_in_fork_handler);
}

static void expect_both_handlers_ran(void) { CHECK(handler_calls == 2); }

TEST(x6_the_programs_own_fork_handlers_may_use_the_library) {
  use_new_objects();
  handlers_armed = true;
  in_child(expect_both_handlers_ran);
  handlers_armed = false;
  expect_both_handlers_ran();
}

static gate_handle_t inherited;
static int finalized;

static int32_t add_to_finalized(void *amount, void *value) {
  (void)value;
  finalized += *(int *)amount;
  return 0;
}

static void finalize_in_child(void) {
  OK(gate_handle_on_finalize(inherited, add_to_finalized, new_int(10), free_int));
  OK(gate_handle_free(inherited));
  CHECK(finalized == 10 && live_ints() == 0);
}

TEST(x6_a_child_skips_its_parents_finalizers_but_frees_their_memory) {
  inherited = new_value(0);
  OK(gate_handle_on_finalize(inherited, add_to_finalized, new_int(1), free_int));
  in_child(finalize_in_child);
  OK(gate_handle_free(inherited));
  CHECK(finalized == 1);
}

static FILE *captured;
static atomic_int timeouts;

static void *time_out_for_ever(void *unused) {
  for (gate_permit_t permit; gate_group_enter(busy.b, MILLISECOND, &permit) == GATE_TIMEOUT;)
    timeouts++;
  return unused;
}

static void use_after_main(void) {
  use_new_objects();
  EXPECT(GATE_INVALID_HANDLE, gate_free((gate_t){0}));
  CHECK(strstr(gate_last_error(), "is null") != NULL);
}

static void exit_while_threads_wait(void) {
  dup2(fileno(captured), STDERR_FILENO);
  busy = new_groups(0, 1);
  acquire(busy.a);
  spawn(wait_for_b, NULL);
  AWAIT(waiting_at(busy.gate) == 1);
  for (int i = 0; i < 3; i++) spawn(time_out_for_ever, NULL);
  AWAIT(timeouts > 5);
  /* Gives this thread a stored message, which its exit destroys before the handler runs. */
  EXPECT(GATE_INVALID_ARGUMENT, gate_new(NULL, NULL));
  atexit(use_after_main);
  exit(0);
}

TEST(x7_a_process_exits_cleanly_while_threads_wait) {
  captured = tmpfile();
  for (int round = 0; round < rounds(10); round++) in_child(exit_while_threads_wait);
  struct stat written;
  CHECK(fstat(fileno(captured), &written) == 0 && written.st_size == 0);
  fclose(captured);
}

static pthread_key_t last_words;

static void use_while_exiting(void *unused) {
  (void)unused;
  use_after_main();
  finalized++;
}

static void *exit_with_last_words(void *used_before) {
  if (used_before) use_after_main();
  pthread_setspecific(last_words, &last_words);
  return NULL;
}

/* Run without the leak check: glibc drops a thread-local destructor that is registered this late.
 */
static void use_first_while_exiting(void) {
  join(spawn(exit_with_last_words, NULL));
  CHECK(finalized == 2);
}

TEST(x7_the_library_works_in_the_destructors_of_an_exiting_thread) {
  finalized = 0;
  CHECK(pthread_key_create(&last_words, use_while_exiting) == 0);
  join(spawn(exit_with_last_words, &last_words));
  CHECK(finalized == 1);
  in_child(use_first_while_exiting);
  pthread_key_delete(last_words);
}
