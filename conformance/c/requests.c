/* Requests, and the operations that belong to no one tool. On one thread a request is called back
   inside the call that settles it, so no step has to wait. */

#include <threads.h>

#include "step.h"

static gate_status free_permit(uint64_t id) { return gate_permit_release((gate_permit_t){id}); }

static void set_state(Object *request, const char *state) { strcpy(request->state, state); }

Object *new_request(Step *step) {
  Object *request = keep(WORD(1), 0, NULL);
  set_state(request, "waiting");
  return request;
}

gate_status started(Step *step, Object *request, gate_status status) {
  if (status != GATE_OK) set_state(request, status_name(status));
  return say(step, request->state);
}

void on_idle(void *request, gate_status status) { set_state(request, status_name(status)); }

void on_permit(void *context, gate_status status, gate_permit_t permit) {
  Object *request = context;
  set_state(request, status == GATE_OK ? "held" : status_name(status));
  request->id = permit.id;
  request->free = status == GATE_OK ? free_permit : NULL;
}

void on_begun(void *context, gate_status status, gate_begun begun) {
  Object *request = context;
  if (status != GATE_OK || begun.failure) {
    set_state(request, status_name(begun.failure ? GATE_CALLBACK_FAILED : status));
  } else if (begun.run.id) {
    set_state(request, "running");
    request->run = begun.run;
    if (request->shield) {
      REQUIRE(gate_run_follow_async(begun.run, on_begun, request, &request->request) == GATE_OK);
    }
  } else {
    set_state(request, "");
    say_view(request->state, begun.view);
  }
}

void on_change(void *request, gate_status status, uint64_t version) {
  (void)version;
  set_state(request, status_name(status));
}

static gate_status release(Object *request) {
  REQUIRE(same(request->state, "held"));
  set_state(request, "released");
  return drop(request);
}

static gate_status cancel(Object *request) {
  if (same(request->state, "held")) return release(request);
  if (same(request->state, "waiting") || (request->shield && same(request->state, "running"))) {
    TRY(gate_request_cancel(request->request));
    REQUIRE(!same(request->state, "waiting"));
  } else if (same(request->state, "running")) {
    set_state(request, "Cancelled");
    TRY(gate_run_abort(request->run));
  }
  return GATE_OK;
}

/* A shielded run answers its request through on_begun, if that still waits. */
gate_status finish(Object *request, const char *word) {
  if (same(word, "fail")) {
    if (!request->shield) set_state(request, "Failed");
    return gate_run_fail(request->run, 1, (gate_handle_t){0});
  }
  gate_handle_t value = new_value(strtoll(word, NULL, 10));
  gate_view view;
  TRY(gate_run_commit(request->run, value, &view));
  TRY(gate_handle_free(value));
  if (request->shield) return gate_lease_release(view.lease);
  set_state(request, "");
  return say_view(request->state, view);
}

gate_status common_operations(Step *step) {
  if (IS("log", 0)) {
    take_log(step->result);
    return end_list(step);
  }
  if (same(WORD(0), "state")) {
    for (int i = 1; i < step->count; i++) say(step, find(WORD(i))->state);
    return end_list(step);
  }
  if (IS("held", 0)) {
    for (int i = 0; i < object_count; i++) {
      if (same(objects[i].state, "held")) say(step, objects[i].name);
    }
    return end_list(step);
  }
  if (IS("sleep", 1)) {
    struct timespec left = {NUMBER(1) / 1000, NUMBER(1) % 1000 * MILLISECOND};
    while (thrd_sleep(&left, &left) == -1) continue;
    return GATE_OK;
  }
  if (IS("release", 1)) return release(find(WORD(1)));
  if (IS("release-again", 1)) {
    REQUIRE(same(find(WORD(1))->state, "released"));
    gate_status status = gate_permit_release(THE(gate_permit_t, 1));
    return say(step, status == GATE_INVALID_HANDLE ? "ok" : "a second release");
  }
  if (IS("cancel", 1)) return cancel(find(WORD(1)));
  if (IS("drop", 1)) return drop(find(WORD(1)));
  return UNKNOWN_OPERATION;
}
