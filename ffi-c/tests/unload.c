/* Closes the library while a thread still has state in it, and then lets that thread exit and
 * forks: both run code in the library, so both would crash if it had been unmapped. */
#include <dlfcn.h>
#include <gate.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void *library;

#define CALL(function, ...) \
  (__extension__(__typeof__(&function)) dlsym(library, #function))(__VA_ARGS__)

static void require(int condition, const char *what) {
  if (!condition) {
    fprintf(stderr, "unload: %s failed\n", what);
    exit(1);
  }
}

static void *use_and_close(void *path) {
  gate_t gate;
  gate_group_t group;
  gate_permit_t permit;
  library = dlopen(path, RTLD_NOW);
  require(library != NULL, "dlopen");
  require(CALL(gate_new, NULL, &gate) == GATE_OK, "gate_new");
  require(CALL(gate_group_get, gate, "a", NULL, &group) == GATE_OK, "gate_group_get");
  require(CALL(gate_group_enter, group, 0, &permit) == GATE_OK, "gate_group_enter");
  require(CALL(gate_group_enter, group, 0, &permit) == GATE_DEADLOCK, "a second entry");
  require(dlclose(library) == 0, "dlclose");
  return NULL;
}

int main(int argc, char **argv) {
  pthread_t thread;
  require(argc == 2, "reading the library's path");
  require(pthread_create(&thread, NULL, use_and_close, argv[1]) == 0, "pthread_create");
  pthread_join(thread, NULL);

  /* With its last thread gone, only -z nodelete keeps it through another dlclose. */
  require(dlclose(dlopen(argv[1], RTLD_NOW)) == 0, "a second dlclose");
  require(dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD) != NULL, "staying loaded");
  int status;
  if (fork() == 0) _exit(0);
  require(wait(&status) > 0 && status == 0, "fork");
  puts("ok: the library survives dlclose");
  return 0;
}
