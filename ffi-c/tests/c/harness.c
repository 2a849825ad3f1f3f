#include "harness.h"

#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/valgrind.h>

enum { MAX_TESTS = 256, MAX_THREADS = 16, WATCHDOG_SECONDS = 120 };

static struct {
  const char *name;
  void (*run)(void);
} tests[MAX_TESTS];
static size_t test_count;
static const char *current = "the harness";
static atomic_int live;

void add_test(const char *name, void (*test)(void)) {
  CHECK(test_count < MAX_TESTS);
  tests[test_count].name = name;
  tests[test_count++].run = test;
}

void fail(const char *file, int line, const char *what) {
  fprintf(stderr, "FAILED %s\n%s:%d: %s\nlast error: %s\n", current, file, line, what,
          gate_last_error());
  _exit(1);
}

void expect(const char *file, int line, const char *call, gate_status expected, gate_status got) {
  if (got == expected) return;
  fprintf(stderr, "expected status %d, got %d\n", expected, got);
  fail(file, line, call);
}

int rounds(int plain) { return RUNNING_ON_VALGRIND ? plain / 100 + 3 : plain; }

pthread_t spawn(void *(*body)(void *), void *argument) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, body, argument) == 0);
  return thread;
}

void *join(pthread_t thread) {
  void *result;
  CHECK(pthread_join(thread, &result) == 0);
  return result;
}

typedef struct {
  pthread_barrier_t start;
  atomic_int next_index;
  void (*body)(int);
} team;

static void *run_member(void *argument) {
  team *shared = argument;
  pthread_barrier_wait(&shared->start);
  shared->body(shared->next_index++);
  return NULL;
}

void in_parallel(int count, void (*body)(int)) {
  team shared = {.body = body};
  pthread_t threads[MAX_THREADS];
  CHECK(count <= MAX_THREADS && pthread_barrier_init(&shared.start, NULL, count) == 0);
  for (int i = 0; i < count; i++) threads[i] = spawn(run_member, &shared);
  for (int i = 0; i < count; i++) join(threads[i]);
  pthread_barrier_destroy(&shared.start);
}

void in_child(void (*body)(void)) {
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0) {
    /* What the parent's other threads held is unreachable here. */
    VALGRIND_CLO_CHANGE("--leak-check=no");
    alarm(WATCHDOG_SECONDS / 2);
    body();
    _exit(0);
  }
  int status;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

int *new_int(int number) {
  int *value = malloc(sizeof *value);
  *value = number;
  live++;
  return value;
}

void free_int(void *value) {
  *(volatile int *)value = -1;
  free(value);
  live--;
}

int live_ints(void) { return live; }

gate_handle_t new_value(int number) {
  gate_handle_t handle;
  OK(gate_handle_new(new_int(number), free_int, &handle));
  return handle;
}

int take_int(gate_view view) {
  CHECK(view.lease.id != 0);
  int number = *(int *)view.value;
  OK(gate_lease_release(view.lease));
  return number;
}

two_groups new_groups(uint64_t patience_ns, int64_t limit) {
  gate_options options = GATE_OPTIONS_INIT;
  options.name = "db";
  options.patience_ns = patience_ns;
  return new_groups_with(options, limit);
}

two_groups new_groups_with(gate_options options, int64_t limit) {
  gate_group_options limited = GATE_GROUP_OPTIONS_INIT;
  limited.limit = limit;
  two_groups made;
  OK(gate_new(&options, &made.gate));
  OK(gate_group_get(made.gate, "a", &limited, &made.a));
  OK(gate_group_get(made.gate, "b", &limited, &made.b));
  return made;
}

void free_groups(two_groups groups) {
  check_idle(groups.gate);
  free_handles(groups);
}

void free_handles(two_groups groups) {
  OK(gate_group_free(groups.a));
  OK(gate_group_free(groups.b));
  OK(gate_free(groups.gate));
}

gate_permit_t acquire(gate_group_t group) {
  gate_permit_t permit;
  OK(gate_group_acquire(group, GATE_FOREVER, &permit));
  return permit;
}

static gate_state counts_of(gate_t gate) {
  gate_state state;
  OK(gate_snapshot(gate, &state));
  OK(gate_snapshot_free(state.snapshot));
  return state;
}

size_t inside_at(gate_t gate) { return counts_of(gate).inside; }

size_t waiting_at(gate_t gate) { return counts_of(gate).waiting; }

void check_idle(gate_t gate) {
  gate_state state = counts_of(gate);
  CHECK(state.inside == 0 && state.waiting == 0 && state.active == NULL);
}

gate_bool count_slices(void *slices) {
  ++*(atomic_int *)slices;
  return 0;
}

static void on_watchdog(int signal) {
  (void)signal;
  static const char prefix[] = "\nFAILED by hanging: ";
  bool told = write(STDERR_FILENO, prefix, sizeof prefix - 1) > 0 &&
              write(STDERR_FILENO, current, strlen(current)) > 0;
  _exit(told ? 2 : 3);
}

/* The planted faults, which valgrind must report. */
static void *leak(void *unused) {
  gate_handle_t handle;
  OK(gate_handle_new(new_int(1), NULL, &handle));
  OK(gate_handle_free(handle));
  for (int i = 0; i < 100; i++) new_int(i);
  return unused;
}

static int use_after_release(void) {
  gate_handle_t handle = new_value(1);
  gate_view view;
  OK(gate_handle_lease(handle, &view));
  OK(gate_handle_free(handle));
  OK(gate_lease_release(view.lease));
  return *(volatile int *)view.value == 1;
}

int main(int argc, char **argv) {
  const char *only = "";
  for (int i = 1; i < argc; i++) {
    if (strcmp(argv[i], "--leak") == 0) return join(spawn(leak, NULL)) != NULL;
    if (strcmp(argv[i], "--use-after-release") == 0) return use_after_release();
    if (strcmp(argv[i], "--under-valgrind") == 0)
      CHECK(RUNNING_ON_VALGRIND);
    else
      only = argv[i];
  }
  signal(SIGALRM, on_watchdog);
  int passed = 0;
  for (size_t i = 0; i < test_count; i++) {
    if (!strstr(tests[i].name, only)) continue;
    current = tests[i].name;
    alarm(WATCHDOG_SECONDS);
    tests[i].run();
    CHECK(live_ints() == 0);
    passed++;
  }
  CHECK(passed > 0);
  printf("%d passed, 0 failed\n", passed);
  return 0;
}
