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
void on_permit(void *context, gate_status status, gate_permit_t permit);
void on_begun(void *context, gate_status status, gate_begun begun);
void on_change(void *request, gate_status status, uint64_t version);
gate_status finish(Object *request, const char *word);
gate_status common_operations(Step *step);

#endif
