// Eight threads ask for a model, and it is loaded once.
#include <pthread.h>

#include "check.h"

enum { THREADS = 8, WEIGHT = 42 };

static gate_once_t model;

static int32_t load(void *loads, gate_handle_t *out) {
  int *weight = malloc(sizeof *weight);
  if (!weight) return -1;
  *weight = WEIGHT;
  ++*(int *)loads;  // Factories never overlap.
  return gate_handle_new(weight, free, out);
}

static void *predict(void *unused) {
  gate_view view;
  check(gate_once_get(model, NULL, &view));
  require(*(int *)view.value == WEIGHT, "the model was not ready");
  check(gate_lease_release(view.lease));
  return unused;
}

int main(void) {
  int loads = 0;
  check(gate_once_new_with_factory(NULL, load, &loads, NULL, &model));

  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) {
    require(!pthread_create(&threads[i], NULL, predict, NULL), "cannot start a thread");
  }
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);

  require(loads == 1, "the model was loaded more than once");
  check(gate_once_free(model));
  printf("%d threads, %d load\n", THREADS, loads);
}
