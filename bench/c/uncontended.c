/* Uncontended enter and leave through libgate.so, beside other C locks. Prints rows for the report.
 */
#define _GNU_SOURCE
#include <gate.h>
#include <gnu/libc-version.h>
#include <nsync.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { CALLS = 200000, ROUNDS = 31, LIMIT = 3 };

static gate_group_t group;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static nsync_mu nsync_lock = NSYNC_MU_INIT;

static struct {
  pthread_mutex_t mutex;
  pthread_cond_t emptied;
  int active, count;
  sem_t seats;
} recipe = {.mutex = PTHREAD_MUTEX_INITIALIZER, .emptied = PTHREAD_COND_INITIALIZER};

static void check(int status) {
  if (status != 0) {
    fprintf(stderr, "a call failed with %d: %s\n", status, gate_last_error());
    exit(EXIT_FAILURE);
  }
}

static void scoped(void) {
  gate_permit_t permit;
  check(gate_group_enter(group, GATE_FOREVER, &permit));
  check(gate_permit_release(permit));
}

static void detached(void) {
  gate_permit_t permit;
  check(gate_group_acquire(group, GATE_FOREVER, &permit));
  check(gate_permit_release(permit));
}

static void pthread_reader(void) {
  check(pthread_rwlock_rdlock(&rwlock));
  check(pthread_rwlock_unlock(&rwlock));
}

static void nsync_reader(void) {
  nsync_mu_rlock(&nsync_lock);
  nsync_mu_runlock(&nsync_lock);
}

static void by_hand(void) {
  const int mine = 1;
  pthread_mutex_lock(&recipe.mutex);
  while (recipe.count > 0 && recipe.active != mine) {
    pthread_cond_wait(&recipe.emptied, &recipe.mutex);
  }
  recipe.active = mine;
  recipe.count++;
  pthread_mutex_unlock(&recipe.mutex);
  sem_wait(&recipe.seats);

  sem_post(&recipe.seats);
  pthread_mutex_lock(&recipe.mutex);
  if (--recipe.count == 0) {
    pthread_cond_broadcast(&recipe.emptied);
  }
  pthread_mutex_unlock(&recipe.mutex);
}

static double now_ns(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static int ascending(const void *left, const void *right) {
  double a = *(const double *)left, b = *(const double *)right;
  return (a > b) - (a < b);
}

static void *nothing(void *argument) { return argument; }

int main(void) {
  /* The C library skips its atomic instructions until a process has had a second thread. */
  pthread_t thread;
  check(pthread_create(&thread, NULL, nothing, NULL));
  check(pthread_join(thread, NULL));

  gate_t gate;
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  options.limit = LIMIT;
  check(gate_new(NULL, &gate));
  check(gate_group_get(gate, "a", &options, &group));
  check(sem_init(&recipe.seats, 0, LIMIT));

  char peer[64];
  snprintf(peer, sizeof peer, "glibc %s pthread_rwlock", gnu_get_libc_version());
  struct {
    const char *name, *target;
    void (*operation)(void);
    double ns[ROUNDS];
  } rivals[] = {
      {"gate_group_enter", ",\"at_most\":1.75", scoped, {0}},
      {"gate_group_acquire", "", detached, {0}},
      {peer, "", pthread_reader, {0}},
      {"nsync " NSYNC_VERSION " reader", "", nsync_reader, {0}},
      {"the recipe", "", by_hand, {0}},
  };
  const size_t count = sizeof rivals / sizeof *rivals;

  for (int round = 0; round < ROUNDS; round++) {
    for (size_t i = 0; i < count; i++) {
      double start = now_ns();
      for (int call = 0; call < CALLS; call++) {
        rivals[i].operation();
      }
      rivals[i].ns[round] = (now_ns() - start) / CALLS;
    }
  }
  for (size_t i = 0; i < count; i++) {
    qsort(rivals[i].ns, ROUNDS, sizeof(double), ascending);
    printf(
        "{\"table\":\"C through libgate.so, uncontended enter and leave\",\"name\":\"%s\","
        "\"value\":%.2f,\"unit\":\"ns\"",
        rivals[i].name, rivals[i].ns[ROUNDS / 2]);
    if (rivals[i].name != peer) {
      printf(",\"peer\":\"%s\"", peer);
    }
    printf("%s}\n", rivals[i].target);
  }
  check(gate_group_free(group));
  check(gate_free(gate));
  return 0;
}
