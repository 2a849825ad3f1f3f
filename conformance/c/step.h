/* Reading a step's arguments and giving its result. */

#ifndef STEP_H
#define STEP_H

#include <inttypes.h>
#include <stdlib.h>

#include "driver.h"

#define IS(name, arguments) (step->count == (arguments) + 1 && same(step->word[0], name))
#define WORD(n) (step->word[n])
#define NUMBER(n) strtoll(WORD(n), NULL, 10)
#define THE(type, n) ((type){find(WORD(n))->id})
#define TRY(call)                       \
  do {                                  \
    gate_status tried = (call);         \
    if (tried != GATE_OK) return tried; \
  } while (0)

static inline bool same(const char *one, const char *other) { return strcmp(one, other) == 0; }

enum { MILLISECOND = 1000000 };

static inline uint64_t nanoseconds(const char *milliseconds) {
  return strtoull(milliseconds, NULL, 10) * MILLISECOND;
}

static inline bool flag(Step *step, const char *name) {
  const char *value = option(step, name);
  return value && same(value, "true");
}

#define FREES(kind, function) \
  static gate_status free_##kind(uint64_t id) { return function((gate_##kind##_t){id}); }

/* Lasts until the next call. */
static inline const char *text(const char *word) {
  static char repeated[2 * GATE_MAX_NAME_BYTES];
  const char *star = strchr(word, '*');
  if (!star) return word;
  size_t length = (size_t)(star - word), times = strtoul(star + 1, NULL, 10);
  REQUIRE(length * times < sizeof repeated);
  for (size_t i = 0; i < times; i++) memcpy(repeated + i * length, word, length);
  repeated[length * times] = '\0';
  return repeated;
}

static inline gate_status kept(Step *step, uint64_t id, gate_status (*free)(uint64_t)) {
  keep(WORD(1), id, free);
  return GATE_OK;
}

/* Runs a scope's body, and then ends the scope. */
#define SCOPE(body, end) ((body) ? ((void)(end), GATE_CALLBACK_FAILED) : (end))

/* A value is its own pointer. */
static inline gate_handle_t new_value(int64_t value) {
  gate_handle_t handle;
  REQUIRE(gate_handle_new((void *)(intptr_t)value, NULL, &handle) == GATE_OK);
  return handle;
}

static inline gate_status say_number(char result[LINE], int64_t number) {
  append(result, "%" PRId64, number);
  return GATE_OK;
}

static inline gate_status say(Step *step, const char *word) {
  append(step->result, "%s", word);
  return GATE_OK;
}

static inline gate_status say_bool(Step *step, gate_bool truth) {
  return say(step, truth ? "true" : "false");
}

static inline gate_status end_list(Step *step) { return *step->result ? GATE_OK : say(step, "-"); }

static inline gate_status say_view(char result[LINE], gate_view view) {
  say_number(result, (intptr_t)view.value);
  return gate_lease_release(view.lease);
}

/* In requests.c. The context of each callback is what `new_request` gave. */
Object *new_request(Step *step);
/* Gives the state of a request whose call gave `status`. */
gate_status started(Step *step, Object *request, gate_status status);
void on_permit(void *context, gate_status status, gate_permit_t permit);
void on_idle(void *request, gate_status status);
void on_begun(void *context, gate_status status, gate_begun begun);
void on_change(void *request, gate_status status, uint64_t version);
gate_status finish(Object *request, const char *word);
gate_status common_operations(Step *step);

/* In gates.c. */
gate_status gates(Step *step);
gate_status keyed_locks(Step *step);

#endif
