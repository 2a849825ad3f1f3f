/* A small test runner. Each test has a watchdog, and must leave no counted value alive. */
#ifndef HARNESS_H
#define HARNESS_H

#include <gate.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define MILLISECOND UINT64_C(1000000)
#define COUNT(array) (sizeof(array) / sizeof *(array))

#define TEST(name)                                                                     \
  static void name(void);                                                              \
  __attribute__((constructor)) static void add_##name(void) { add_test(#name, name); } \
  static void name(void)

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
#define EXPECT(status, call) expect(__FILE__, __LINE__, #call, status, call)
#define OK(call) expect(__FILE__, __LINE__, #call, GATE_OK, call)
#define CHECK_MESSAGE(text) CHECK(strstr(gate_last_error(), text))
#define AWAIT(condition) \
  while (!(condition)) sched_yield()

void add_test(const char *name, void (*test)(void));
_Noreturn void fail(const char *file, int line, const char *what);
void expect(const char *file, int line, const char *call, gate_status expected, gate_status got);

/* `plain`, or far fewer under valgrind. */
int rounds(int plain);

pthread_t spawn(void *(*body)(void *), void *argument);
void *join(pthread_t thread);
/* Runs `body` on `count` threads that start together. Each is given its index. */
void in_parallel(int count, void (*body)(int index));
/* Runs `body` in a forked child, which must get to the end. */
void in_child(void (*body)(void));

/* A counted value: an int on the heap, so that valgrind sees a late use or a second free. */
int *new_int(int number);
void free_int(void *value);
int live_ints(void);
gate_handle_t new_value(int number);
/* The number in a view, whose lease it releases. */
int take_int(gate_view view);

/* A gate with two groups, named "a" and "b". */
typedef struct {
  gate_t gate;
  gate_group_t a, b;
} two_groups;

two_groups new_groups(uint64_t patience_ns, int64_t limit);
two_groups new_groups_with(gate_options options, int64_t limit);
/* The first checks that the gate is idle. */
void free_groups(two_groups groups);
void free_handles(two_groups groups);
gate_permit_t acquire(gate_group_t group);
size_t inside_at(gate_t gate);
size_t waiting_at(gate_t gate);
void check_idle(gate_t gate);

/* An interrupt callback that counts its calls in an atomic_int: a sign that its thread is queued.
 */
gate_bool count_slices(void *slices);

#endif
