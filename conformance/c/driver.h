/* What the runner in driver.c offers to the operations. */

#ifndef DRIVER_H
#define DRIVER_H

#include <gate.h>
#include <stdbool.h>

enum { LINE = 256, MOST = 64 };

/* What `perform` returns for a step that it does not know. */
#define UNKNOWN_OPERATION (-1)

typedef struct {
  char *word[LINE / 2];
  int count;
  /* The words with an `=`, which are not among those above. Each is NULL once it has been read. */
  char *option[LINE / 2];
  int option_count;
  /* Left empty, it is the name of the status. */
  char result[LINE];
} Step;

/* Anything that a scenario has named. They last until it ends, so callbacks can point to them. */
typedef struct Object {
  char name[LINE];
  uint64_t id;
  /* Frees `id`. NULL if there is nothing to free. */
  gate_status (*free)(uint64_t id);
  /* A callback's membership id, or the calls of a map's factory. */
  uint64_t number;
  /* A handle's gate_handle_id. */
  uint64_t lasting_id;
  /* A callback's name, which hides no object's. */
  bool is_label;
  /* For a Once and its requests. */
  bool shield;
  /* For a gate, its groups and their requests: the label of its async hook, or NULL. */
  struct Object *async_hook;
  /* For that label: the switch under way, and the request that is making it. */
  gate_switch_t pending;
  struct Object *entrant;
  /* These three are for requests. */
  char state[LINE];
  gate_request_t request;
  gate_run_t run;
} Object;

extern Object objects[MOST];
extern int object_count;

gate_status perform(Step *step);

/* The value of the step's option of this name, or NULL. */
const char *option(Step *step, const char *name);

Object *keep(const char *name, uint64_t id, gate_status (*free)(uint64_t id));
Object *label(const char *name);
Object *find(const char *name);
gate_status drop(Object *object);

/* What every callback does. Returns 0, or 1 if it was told to fail. */
int32_t callback(const char *format, ...) __attribute__((format(printf, 1, 2)));
void take_log(char result[LINE]);

/* Adds an item to a list of words. */
void append(char list[LINE], const char *format, ...) __attribute__((format(printf, 2, 3)));
const char *status_name(gate_status status);

/* Ends the program unless the driver's own assumption holds. */
#define REQUIRE(condition) require(condition, #condition)
void require(bool condition, const char *text);

#endif
