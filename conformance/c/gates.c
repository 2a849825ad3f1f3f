/* The operations of gates and keyed locks, as calls to gate.h. */

#include "step.h"

FREES(group, gate_group_free)
FREES(keyed_lock, gate_keyed_lock_free)
static gate_status free_gate(uint64_t id) { return gate_free((gate_t){id}); }

static gate_options patient(const char *milliseconds) {
  gate_options options = GATE_OPTIONS_INIT;
  options.patience_ns = nanoseconds(milliseconds);
  return options;
}

static gate_wait_options within(uint64_t timeout_ns) {
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.timeout_ns = timeout_ns;
  return wait;
}

static int32_t on_switch(void *name, const gate_switch_info *info) {
  return callback("%s:%s>%s", (char *)name, info->previous ? info->previous : "-", info->next);
}

/* An async hook is a switch that the driver keeps open until `gate.finish`. */
static void on_entry(void *context, gate_status status, gate_entry entry) {
  Object *request = context, *hook = request->async_hook;
  if (entry.pending.id) {
    REQUIRE(hook->entrant == NULL);
    hook->pending = entry.pending;
    hook->entrant = request;
    on_switch(hook->name, entry.info);
  } else {
    on_permit(request, status, entry.permit);
  }
}

static gate_status finish_switch(Object *hook, bool succeeds) {
  REQUIRE(hook && hook->entrant);
  /* Taken first, since ending this switch may begin the next. */
  Object *entrant = hook->entrant;
  hook->entrant = NULL;
  gate_permit_t permit = {0};
  TRY(succeeds ? gate_switch_commit(hook->pending, &permit) : gate_switch_abort(hook->pending));
  on_permit(entrant, succeeds ? GATE_OK : GATE_CALLBACK_FAILED, permit);
  return GATE_OK;
}

static gate_status new_gate(Step *step) {
  gate_options options = patient(WORD(2));
  const char *hook = option(step, "hook"), *async_hook = option(step, "async_hook");
  if (hook) {
    options.on_switch = on_switch;
    options.context = label(hook)->name;
  }
  options.manual_switch = async_hook != NULL;
  gate_t gate;
  TRY(gate_new(&options, &gate));
  keep(WORD(1), gate.id, free_gate)->async_hook = async_hook ? label(async_hook) : NULL;
  return GATE_OK;
}

static gate_status get_group(Step *step) {
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  if (!same(WORD(3), "-")) options.limit = NUMBER(3);
  if (!same(WORD(4), "-")) options.reentrant = same(WORD(4), "true");
  const char *max_waiting = option(step, "max_waiting");
  options.has_max_waiting = max_waiting != NULL;
  if (max_waiting) options.max_waiting = strtoll(max_waiting, NULL, 10);
  Object *gate = find(WORD(1));
  gate_group_t group;
  TRY(gate_group_get((gate_t){gate->id}, text(WORD(2)), &options, &group));
  keep(WORD(2), group.id, free_group)->async_hook = gate->async_hook;
  return GATE_OK;
}

static gate_status ways_in(Step *step) {
  const char *weighted = option(step, "weight");
  int64_t weight = weighted ? strtoll(weighted, NULL, 10) : 1;
  gate_permit_t permit;
  if (IS("gate.acquire", 2)) {
    gate_group_t group = THE(gate_group_t, 2);
    Object *request = new_request(step);
    request->async_hook = find(WORD(2))->async_hook;
    gate_request_t *id = &request->request;
    return started(
        step, request,
        request->async_hook ? gate_group_begin_async(group, weight, on_entry, request, id)
        : weighted ? gate_group_acquire_weighted_async(group, weight, on_permit, request, id)
                   : gate_group_acquire_async(group, on_permit, request, id));
  }
  if (IS("gate.try", 2)) {
    gate_wait_options wait = within(0);
    gate_status status =
        weighted ? gate_group_acquire_weighted(THE(gate_group_t, 2), weight, &wait, &permit)
                 : gate_group_acquire(THE(gate_group_t, 2), 0, &permit);
    if (status == GATE_TIMEOUT) return say(step, "-");
    TRY(status);
    on_permit(new_request(step), GATE_OK, permit);
    return say(step, "held");
  }
  gate_wait_options wait = within(MILLISECOND);
  TRY(weighted ? gate_group_enter_weighted(THE(gate_group_t, 1), weight, &wait, &permit)
               : gate_group_enter(THE(gate_group_t, 1), MILLISECOND, &permit));
  return SCOPE(callback("%s", WORD(2)), gate_permit_release(permit));
}

static int by_name(const void *one, const void *other) {
  return strcmp(((const gate_group_totals *)one)->name, ((const gate_group_totals *)other)->name);
}

static gate_status say_stats(Step *step, gate_t gate) {
  const gate_totals *totals;
  TRY(gate_stats(gate, &totals));
  gate_group_totals groups[MOST];
  REQUIRE(totals->group_count <= MOST);
  for (size_t i = 0; i < totals->group_count; i++) groups[i] = *totals->groups[i];
  qsort(groups, totals->group_count, sizeof *groups, by_name);
  append(step->result, "%" PRIu64, totals->switches);
  for (const gate_group_totals *group = groups; group < groups + totals->group_count; group++) {
    REQUIRE(group->waits > 0 || group->waited_ns == 0);
    append(step->result, "%s:%" PRIu64 ":%" PRIu64 ":%" PRIu64, group->name, group->waits,
           group->timeouts, group->rejected);
  }
  return gate_stats_free(totals->stats);
}

gate_status gates(Step *step) {
  gate_state seen;
  if (IS("gate.new", 2)) return new_gate(step);
  if (IS("gate.group", 4)) return get_group(step);
  if (IS("gate.acquire", 2) || IS("gate.try", 2) || IS("gate.enter", 2)) return ways_in(step);
  if (IS("gate.limit", 2)) {
    return gate_group_set_limit(THE(gate_group_t, 1),
                                same(WORD(2), "-") ? GATE_UNLIMITED : NUMBER(2));
  }
  if (IS("gate.idle", 2)) {
    Object *request = new_request(step);
    return started(step, request,
                   gate_wait_idle_async(THE(gate_t, 2), on_idle, request, &request->request));
  }
  if (IS("gate.wait-idle", 1)) {
    gate_wait_options wait = within(MILLISECOND);
    return gate_wait_idle(THE(gate_t, 1), &wait);
  }
  if (IS("gate.cancel", 2)) {
    size_t count;
    TRY(same(WORD(2), "-") ? gate_cancel_waiters(THE(gate_t, 1), &count)
                           : gate_group_cancel_waiters(THE(gate_group_t, 2), &count));
    return say_number(step->result, (int64_t)count);
  }
  if (IS("gate.finish", 2)) return finish_switch(find(WORD(1))->async_hook, same(WORD(2), "ok"));
  if (IS("gate.close", 1)) return gate_close(THE(gate_t, 1));
  if (IS("gate.stats", 1)) return say_stats(step, THE(gate_t, 1));
  if (IS("gate.snapshot", 1)) {
    TRY(gate_snapshot(THE(gate_t, 1), &seen));
    append(step->result, "%s %zu %zu", seen.active ? seen.active->name : "-", seen.inside,
           seen.waiting);
    return gate_snapshot_free(seen.snapshot);
  }
  if (IS("gate.groups", 1)) {
    TRY(gate_snapshot(THE(gate_t, 1), &seen));
    for (size_t i = 0; i < seen.group_count; i++) {
      const gate_group_state *group = &seen.groups[i];
      char limit[LINE] = "";
      if (group->limit != GATE_UNLIMITED) say_number(limit, group->limit);
      append(step->result, "%s:%s:%zu", group->name, *limit ? limit : "-", group->waiting);
    }
    TRY(gate_snapshot_free(seen.snapshot));
    return end_list(step);
  }
  return UNKNOWN_OPERATION;
}

static gate_key key(const char *word) {
  char *end;
  int64_t integer = strtoll(word, &end, 10);
  return *end ? gate_key_string(text(word)) : gate_key_int(integer);
}

/* The keys from the step's fifth word on. Each has its own text, since `text` has one buffer. */
typedef struct {
  gate_key key[LINE / 2];
  size_t count;
} Keys;

static Keys new_keys(Step *step) {
  Keys keys = {.count = 0};
  for (int i = 4; i < step->count; i++) {
    gate_key each = key(WORD(i));
    if (each.text) {
      char *copy = malloc(each.length + 1);
      REQUIRE(copy != NULL);
      each.text = strcpy(copy, each.text);
    }
    keys.key[keys.count++] = each;
  }
  return keys;
}

static void free_keys(const Keys *keys) {
  for (size_t i = 0; i < keys->count; i++) free((char *)keys->key[i].text);
}

static gate_access access_of(const char *word) {
  return same(word, "read") ? GATE_READ : GATE_WRITE;
}

gate_status keyed_locks(Step *step) {
  gate_wait_options wait = within(MILLISECOND);
  gate_permit_t permit;
  if (IS("keys.new", 2)) {
    gate_options options = patient(WORD(2));
    options.reentrant = flag(step, "reentrant");
    gate_keyed_lock_t lock;
    TRY(gate_keyed_lock_new(&options, &lock));
    return kept(step, lock.id, free_keyed_lock);
  }
  if (IS("keys.acquire", 4)) {
    Object *request = new_request(step);
    return started(
        step, request,
        gate_keyed_lock_acquire_async(THE(gate_keyed_lock_t, 2), key(WORD(4)), access_of(WORD(3)),
                                      on_permit, request, &request->request));
  }
  if (IS("keys.enter", 4)) {
    TRY(gate_keyed_lock_enter(THE(gate_keyed_lock_t, 1), key(WORD(3)), access_of(WORD(2)), &wait,
                              &permit));
    return SCOPE(callback("%s", WORD(4)), gate_permit_release(permit));
  }
  if (same(WORD(0), "keys.acquire-all") && step->count >= 4) {
    Object *request = new_request(step);
    Keys keys = new_keys(step);
    gate_status status = gate_keyed_lock_acquire_all_async(THE(gate_keyed_lock_t, 2), keys.key,
                                                           keys.count, access_of(WORD(3)),
                                                           on_permit, request, &request->request);
    free_keys(&keys);
    return started(step, request, status);
  }
  if (same(WORD(0), "keys.enter-all") && step->count >= 4) {
    Keys keys = new_keys(step);
    gate_status status = gate_keyed_lock_enter_all(THE(gate_keyed_lock_t, 1), keys.key, keys.count,
                                                   access_of(WORD(2)), &wait, &permit);
    free_keys(&keys);
    TRY(status);
    return SCOPE(callback("%s", WORD(3)), gate_permit_release(permit));
  }
  if (IS("keys.len", 1)) {
    size_t length;
    TRY(gate_keyed_lock_len(THE(gate_keyed_lock_t, 1), &length));
    return say_number(step->result, (int64_t)length);
  }
  return UNKNOWN_OPERATION;
}
