// Three classes share a gate. Up to 1, 2 or 4 threads may be in one class's method, and never two
// classes at once. Each call is timed, and the timeline and the verdict come from those times
// alone.
#include <pthread.h>
#include <time.h>
#include <unistd.h>

#include "check.h"

enum { KINDS = 3, THREADS = 14, CALLS_EACH = 4, CALLS = THREADS * CALLS_EACH, COLUMNS = 64 };

// One of the three classes.
typedef struct {
  const char *name;
  int limit, threads, colour;
  gate_group_t group;
  int peak;
  double longest_wait;
} Kind;

// Times are in milliseconds from the start.
typedef struct {
  Kind *kind;
  double asked, entered, left;
  int work, seat;
} Call;

static Kind kinds[KINDS] = {
    {.name = "Backup", .limit = 1, .threads = 2, .colour = 33},
    {.name = "Export", .limit = 2, .threads = 4, .colour = 35},
    {.name = "Search", .limit = 4, .threads = 8, .colour = 36},
};
static Call calls[CALLS];
static double start;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec * 1e3 + (double)time.tv_nsec / 1e6 - start;
}

static void *make_calls(void *first) {
  for (Call *call = first; call < (Call *)first + CALLS_EACH; call++) {
    gate_permit_t permit;
    call->asked = now();
    check(gate_group_enter(call->kind->group, GATE_FOREVER, &permit));
    call->entered = now();
    nanosleep(&(struct timespec){.tv_nsec = call->work * 1000000L}, NULL);
    call->left = now();
    check(gate_permit_release(permit));
  }
  return NULL;
}

static void make_groups(bool turns, bool limits) {
  gate_t gates[KINDS];
  for (int i = 0; i < KINDS; i++) {
    gate_group_options options = GATE_GROUP_OPTIONS_INIT;
    if (limits) options.limit = kinds[i].limit;
    check(gate_new(NULL, &gates[i]));
    check(gate_group_get(gates[turns ? 0 : i], kinds[i].name, &options, &kinds[i].group));
  }
  for (int i = 0; i < KINDS; i++) check(gate_free(gates[i]));  // The groups keep theirs alive.
}

static void run(void) {
  Call *call = calls;
  for (Kind *kind = kinds; kind < kinds + KINDS; kind++) {
    for (int i = 0; i < kind->threads * CALLS_EACH; i++) {
      *call++ = (Call){.kind = kind, .work = 20 + i * 7 % 11};
    }
  }
  pthread_t threads[THREADS];
  start = now();
  for (int i = 0; i < THREADS; i++) {
    require(!pthread_create(&threads[i], NULL, make_calls, &calls[i * CALLS_EACH]),
            "cannot start a thread");
  }
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  for (int i = 0; i < KINDS; i++) check(gate_group_free(kinds[i].group));
}

static int by_entry(const void *a, const void *b) {
  double first = ((const Call *)a)->entered, second = ((const Call *)b)->entered;
  return (first > second) - (first < second);
}

// Gives each call the lowest seat free at its entry, so that the seats used are its class's peak.
// Returns how many calls began while another class was inside.
static int measure(void) {
  int overlaps = 0;
  qsort(calls, CALLS, sizeof *calls, by_entry);
  for (Call *call = calls; call < calls + CALLS; call++) {
    Kind *kind = call->kind;
    bool taken[THREADS] = {false}, overlapped = false;
    for (const Call *earlier = calls; earlier < call; earlier++) {
      if (earlier->left <= call->entered) continue;
      if (earlier->kind == kind) taken[earlier->seat] = true;
      overlapped |= earlier->kind != kind;
    }
    overlaps += overlapped;
    while (taken[call->seat]) call->seat++;
    if (call->seat >= kind->peak) kind->peak = call->seat + 1;
    double wait = call->entered - call->asked;
    if (wait > kind->longest_wait) kind->longest_wait = wait;
  }
  return overlaps;
}

static bool is_taken(const Kind *kind, int seat, double time) {
  for (const Call *call = calls; call < calls + CALLS; call++) {
    if (call->kind != kind || call->seat != seat) continue;
    if (call->entered <= time && time < call->left) return true;
  }
  return false;
}

static void print_seat(const Kind *kind, int seat, double end) {
  bool coloured = isatty(STDOUT_FILENO) && !getenv("NO_COLOR");
  printf("  %-8s", seat == 0 ? kind->name : "");
  for (int column = 0; column < COLUMNS; column++) {
    bool taken = is_taken(kind, seat, end * (column + 0.5) / COLUMNS);
    if (coloured) printf("\033[0;%dm", taken ? kind->colour : 2);
    fputs(taken ? "▆" : "·", stdout);
  }
  puts(coloured ? "\033[0m" : "");
}

static void print_timeline(void) {
  double end = 0;
  for (int i = 0; i < CALLS; i++) end = calls[i].left > end ? calls[i].left : end;
  printf("\n  %d threads of three classes take turns through one gate. A row is a seat.\n\n",
         THREADS);
  for (const Kind *kind = kinds; kind < kinds + KINDS; kind++) {
    for (int seat = 0; seat < kind->peak; seat++) print_seat(kind, seat, end);
  }
  printf("  %-8s0%*.0f ms\n\n", "", COLUMNS - 4, end);
  puts("          threads   limit   peak   longest wait");
  for (const Kind *kind = kinds; kind < kinds + KINDS; kind++) {
    printf("  %-8s%7d%8d%7d%12.0f ms\n", kind->name, kind->threads, kind->limit, kind->peak,
           kind->longest_wait);
  }
  puts("");
}

static void print_measurements(void) {
  for (const Kind *kind = kinds; kind < kinds + KINDS; kind++) {
    printf("class %s %d %d %d %.3f\n", kind->name, kind->threads, kind->limit, kind->peak,
           kind->longest_wait);
  }
  for (const Call *call = calls; call < calls + CALLS; call++) {
    printf("call %s %d %.3f %.3f\n", call->kind->name, call->seat, call->entered, call->left);
  }
}

static bool kept_the_rules(int overlaps) {
  bool kept = overlaps == 0;
  fflush(stdout);
  if (overlaps) fprintf(stderr, "  FAILED: %d calls overlapped another class.\n", overlaps);
  for (const Kind *kind = kinds; kind < kinds + KINDS; kind++) {
    if (kind->peak <= kind->limit) continue;
    fprintf(stderr, "  FAILED: %s exceeded its limit.\n", kind->name);
    kept = false;
  }
  return kept;
}

int main(int count, char **arguments) {
  const char *option = count > 1 ? arguments[1] : "";
  bool turns = strcmp(option, "--without-turns"), limits = strcmp(option, "--without-limits");
  bool raw = !strcmp(option, "--measurements");
  require(count == 1 || (count == 2 && (raw || !turns || !limits)),
          "usage: demo [--without-turns | --without-limits | --measurements]");

  make_groups(turns, limits);
  run();
  int overlaps = measure();
  raw ? print_measurements() : print_timeline();
  if (!kept_the_rules(overlaps)) return EXIT_FAILURE;
  if (!raw) printf("  OK: %d calls, never two classes at once, and no limit exceeded.\n\n", CALLS);
}
