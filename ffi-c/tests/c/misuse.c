/* X5: spoils each argument of each function in turn. The call must give the right status and a
 * message, write no output, call no callback, destroy what it was given once, and break nothing. */
#include "calls.h"
#include "harness.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

/* Type, field, and a call that gives the handle up. */
/* clang-format off */
#define HANDLES(X) \
  X(gate_request_t, request, gate_request_cancel(w.request)) \
  X(gate_permit_t, permit, gate_permit_release(w.permit)) \
  X(gate_cancel_token_t, token, gate_cancel_token_free(w.token)) \
  X(gate_t, gate, gate_free(w.gate)) \
  X(gate_group_t, group, gate_group_free(w.group)) \
  X(gate_snapshot_t, snapshot, gate_snapshot_free(w.snapshot)) \
  X(gate_stats_t, stats, gate_stats_free(w.stats)) \
  X(gate_switch_t, pending, gate_switch_abort(w.pending)) \
  X(gate_handle_t, handle, gate_handle_free(w.handle)) \
  X(uint64_t, pin, unpin(w.pin)) \
  X(gate_weak_t, weak, gate_weak_free(w.weak)) \
  X(gate_lease_t, lease, gate_lease_release(w.lease)) \
  X(gate_once_t, once, gate_once_free(w.once)) \
  X(gate_override_t, override, gate_override_end(w.override)) \
  X(gate_run_t, run, gate_run_abort(w.run)) \
  X(gate_once_map_t, map, gate_once_map_free(w.map)) \
  X(gate_registry_t, registry, gate_registry_free(w.registry)) \
  X(gate_cursor_t, cursor, gate_cursor_free(w.cursor)) \
  X(gate_property_t, property, gate_property_free(w.property)) \
  X(gate_property_t, int_property, gate_property_free(w.int_property)) \
  X(gate_property_t, double_property, gate_property_free(w.double_property)) \
  X(gate_property_t, object_property, gate_property_free(w.object_property)) \
  X(gate_write_t, write, gate_write_abort(w.write)) \
  X(gate_write_t, int_write, gate_write_abort(w.int_write)) \
  X(gate_write_t, double_write, gate_write_abort(w.double_write)) \
  X(gate_write_t, object_write, gate_write_abort(w.object_write)) \
  X(gate_subscription_t, subscription, gate_subscription_cancel(w.subscription)) \
  X(gate_keyed_lock_t, lock, gate_keyed_lock_free(w.lock))

/* Type, field, and its definition: result, parameters, body. */
#define CALLBACKS(X) \
  X(gate_permit_callback, on_permit, void, (void *c, gate_status s, gate_permit_t p), ) \
  X(gate_entry_callback, on_entry, void, (void *c, gate_status s, gate_entry e), ) \
  X(gate_idle_callback, on_idle, void, (void *c, gate_status s), ) \
  X(gate_begun_callback, on_begun, void, (void *c, gate_status s, gate_begun b), ) \
  X(gate_version_callback, on_version, void, (void *c, gate_status s, uint64_t v), ) \
  X(gate_write_callback, on_write, void, (void *c, gate_status s, gate_write_t v), ) \
  X(gate_int_subscriber, on_int, void, (void *c, int64_t v), ) \
  X(gate_double_subscriber, on_double, void, (void *c, double v), ) \
  X(gate_object_subscriber, on_object, void, (void *c, void *v), ) \
  X(gate_value_callback, visit, int32_t, (void *c, void *v), return 0) \
  X(gate_equals, equals, int32_t, (void *a, void *b), return 1) \
  X(gate_int_update, update_int, int32_t, (void *c, int64_t v, int64_t *out), return 0) \
  X(gate_double_update, update_double, int32_t, (void *c, double v, double *out), return 0) \
  X(gate_object_update, update_object, int32_t, (void *c, void *v, gate_handle_t *out), return make(out)) \
  X(gate_factory, factory, int32_t, (void *c, gate_handle_t *out), return make(out)) \
  X(gate_keyed_factory, keyed_factory, int32_t, (void *c, gate_key k, gate_handle_t *out), return make(out))
/* clang-format on */

#define FIELD(type, name, ...) type name;
typedef struct {
  HANDLES(FIELD)
  CALLBACKS(FIELD)
  gate_destructor destroy;
  const void *options, *group_options, *once_options, *subscribe_options, *wait;
  const char *name, *text;
  size_t length;
  int64_t limit, weight;
  gate_key key;
  gate_access access;
  void *out, *optional;
} arguments;

static arguments valid;
static int callbacks, destructions;
static uint64_t output[16];

static int32_t make(gate_handle_t *out) { return gate_handle_new(NULL, NULL, out); }

static void destroy(void *context) { destructions++; }

#define DEFINE(type, name, result, parameters, body) \
  static result name parameters {                    \
    callbacks++;                                     \
    body;                                            \
  }
CALLBACKS(DEFINE)

static gate_status unpin(uint64_t pin) {
  gate_handle_t handle;
  OK(gate_handle_unpin(pin, &handle));
  return gate_handle_free(handle);
}

static gate_write_t write_to(gate_property_t property) {
  gate_write_t write;
  OK(gate_property_write(property, NULL, &write));
  OK(gate_property_free(property));
  return write;
}

static gate_switch_t new_switch(void) {
  gate_options options = GATE_OPTIONS_INIT;
  options.manual_switch = 1;
  two_groups groups = new_groups_with(options, 1);
  gate_entry entry;
  OK(gate_group_begin_detached(groups.a, 1, NULL, &entry));
  free_handles(groups);
  return entry.pending;
}

static void make_properties(arguments *w) {
  OK(gate_property_new_int(NULL, 0, &w->property));
  OK(gate_property_new_int(NULL, 0, &w->int_property));
  OK(gate_property_new_double(NULL, 0, &w->double_property));
  OK(gate_property_new_object(NULL, w->handle, &w->object_property));
}

static arguments new_arguments(void) {
#define INITIALIZE(type, name, ...) .name = name,
  arguments w = {CALLBACKS(INITIALIZE).destroy = destroy,
                 .name = "name",
                 .text = "text",
                 .length = 4,
                 .limit = 2,
                 .weight = 2,
                 .key = gate_key_int(1),
                 .access = GATE_READ,
                 .out = output,
                 .optional = output};
  OK(gate_cancel_token_new(&w.token));
  OK(gate_new(NULL, &w.gate));
  OK(gate_group_get(w.gate, "group", NULL, &w.group));
  /* A thread that has been inside takes the shortcut, which must check its arguments too. */
  OK(gate_group_enter(w.group, 0, &w.permit));
  OK(gate_permit_release(w.permit));
  gate_state state;
  OK(gate_snapshot(w.gate, &state));
  w.snapshot = state.snapshot;
  const gate_totals *totals;
  OK(gate_stats(w.gate, &totals));
  w.stats = totals->stats;
  w.pending = new_switch();

  OK(gate_keyed_lock_new(NULL, &w.lock));
  OK(gate_keyed_lock_acquire(w.lock, gate_key_int(0), GATE_WRITE, NULL, &w.permit));
  OK(gate_keyed_lock_acquire_async(w.lock, gate_key_int(0), GATE_WRITE, on_permit, NULL,
                                   &w.request));

  w.handle = new_value(1);
  OK(gate_handle_pin(w.handle, &w.pin));
  OK(gate_handle_weak(w.handle, &w.weak));
  gate_view view;
  OK(gate_handle_lease(w.handle, &view));
  w.lease = view.lease;
  OK(gate_registry_new(&w.registry));
  OK(gate_registry_iterate(w.registry, &w.cursor));

  OK(gate_once_new_with_factory(NULL, factory, NULL, NULL, &w.once));
  gate_begun begun;
  OK(gate_once_begin_detached(w.once, NULL, &begun));
  w.run = begun.run;
  OK(gate_once_override(w.once, w.handle, &w.override));
  OK(gate_once_map_new_with_factory(NULL, keyed_factory, NULL, NULL, &w.map));

  make_properties(&w);
  w.write = write_to(w.property);
  w.int_write = write_to(w.int_property);
  w.double_write = write_to(w.double_property);
  w.object_write = write_to(w.object_property);
  make_properties(&w);
  OK(gate_property_subscribe_int(w.property, on_int, NULL, NULL, &w.subscription));
  return w;
}

static void free_arguments(arguments w) {
#define GIVE_UP(type, name, call) OK(call);
  HANDLES(GIVE_UP)
}

#define TEXT_OF(call) #call,
static const char *const calls[] = {CALLS(TEXT_OF)};

static gate_status make_call(size_t index, arguments w) {
#define CALL_IF_NEXT(call) \
  if (index-- == 0) return call;
  CALLS(CALL_IF_NEXT)
  abort();
}

static bool takes(const char *call, const char *field) {
  for (const char *at = call; (at = strstr(at, "w.")); at += 2) {
    size_t length = strlen(field);
    if (strncmp(at + 2, field, length) == 0 && strchr(",)", at[2 + length])) return true;
  }
  return false;
}

/* Makes every call that takes `field`, which is the one thing wrong with `w`. */
static void refused(arguments w, const char *field, gate_status status, const char *message) {
  int made = 0;
  for (size_t i = 0; i < COUNT(calls); i++) {
    if (!takes(calls[i], field)) continue;
    uint64_t before[COUNT(output)];
    memcpy(before, memset(output, 0xAB, sizeof output), sizeof output);
    callbacks = destructions = 0;
    expect(__FILE__, __LINE__, calls[i], status, make_call(i, w));
    if (!strstr(gate_last_error(), message) || !strstr(gate_last_error(), "; ") ||
        memcmp(before, output, sizeof output) != 0 || callbacks != 0 ||
        destructions != takes(calls[i], "destroy"))
      fail(field, __LINE__, calls[i]);
    made++;
  }
  CHECK(made > 0);
}

#define REFUSED(field, value, status, message) \
  do {                                         \
    arguments spoilt = valid;                  \
    spoilt.field = value;                      \
    refused(spoilt, #field, status, message);  \
  } while (0)

static size_t next_call;

static void make_next_call(void) {
  valid.optional = NULL;
  expect(__FILE__, __LINE__, calls[next_call], GATE_OK, make_call(next_call, valid));
}

TEST(x5_each_listed_call_is_valid_until_it_is_spoilt) {
  valid = new_arguments();
  for (next_call = 0; next_call < COUNT(calls); next_call += rounds(100) < 100 ? 10 : 1)
    in_child(make_next_call);
  free_arguments(valid);
}

TEST(x5_every_function_that_can_fail_is_listed) {
  FILE *header = fopen("include/gate.h", "r");
  CHECK(header);
  size_t declared = 0;
  for (char line[256], name[128]; fgets(line, sizeof line, header);) {
    if (line[0] == ' ' || sscanf(line, "gate_status %126[a-z_]", name) != 1) continue;
    strcat(name, "(");
    size_t i = 0;
    while (i < COUNT(calls) && strncmp(calls[i], name, strlen(name)) != 0) i++;
    if (i == COUNT(calls)) fail("calls.h", 1, name);
    declared++;
  }
  fclose(header);
  CHECK(declared == COUNT(calls));
}

static const struct {
  const char *type, *name;
  size_t offset;
} handles[] = {
#define DESCRIBE(type, name, ...) {#type, #name, offsetof(arguments, name)},
    HANDLES(DESCRIBE)};

static uint64_t id_in(const arguments *w, size_t handle) {
  uint64_t id;
  memcpy(&id, (const char *)w + handles[handle].offset, sizeof id);
  return id;
}

static void handle_refused(size_t handle, uint64_t id, const char *message) {
  arguments spoilt = valid;
  memcpy((char *)&spoilt + handles[handle].offset, &id, sizeof id);
  refused(spoilt, handles[handle].name, GATE_INVALID_HANDLE, message);
}

TEST(x5_null_stale_forged_and_wrong_kind_handles_are_refused) {
  /* The new handles take over the slots of the stale ones. */
  arguments stale = new_arguments();
  free_arguments(stale);
  valid = new_arguments();
  for (size_t handle = 0; handle < COUNT(handles); handle++) {
    uint64_t id = id_in(&valid, handle);
    handle_refused(handle, 0, "is null");
    handle_refused(handle, id_in(&stale, handle), "is stale");
    const uint64_t forged[] = {
        1, UINT64_MAX, id + 1, id ^ UINT64_C(1) << 34, id ^ UINT64_C(1) << 58, (uintptr_t)&valid};
    for (size_t i = 0; i < COUNT(forged); i++) handle_refused(handle, forged[i], "never issued");
    for (size_t other = 0; other < COUNT(handles); other++)
      if (strcmp(handles[other].type, handles[handle].type) != 0)
        handle_refused(handle, id_in(&valid, other), "another kind");
  }
  gate_wait_options wait = GATE_WAIT_OPTIONS_INIT;
  wait.cancel = stale.token;
  REFUSED(wait, &wait, GATE_INVALID_HANDLE, "cancel token");
  EXPECT(GATE_INVALID_HANDLE, gate_run_fail(valid.run, 1, stale.handle));
  free_arguments(valid);
}

TEST(x5_null_pointers_are_refused) {
  valid = new_arguments();
#define NULL_REFUSED(type, name, ...) REFUSED(name, NULL, GATE_INVALID_ARGUMENT, "is NULL");
  CALLBACKS(NULL_REFUSED)
  NULL_REFUSED(, out, )
  NULL_REFUSED(, text, )
  REFUSED(key, gate_key_string(NULL), GATE_INVALID_ARGUMENT, "is NULL");
  check_idle(valid.gate);
  free_arguments(valid);
}

static void text_refused(const char *text, gate_status status, const char *message) {
  gate_options options = GATE_OPTIONS_INIT;
  gate_once_options once_options = GATE_ONCE_OPTIONS_INIT;
  options.name = once_options.name = text;
  valid.length = strlen(text);
  REFUSED(text, text, status, message);
  REFUSED(name, text, status, message);
  REFUSED(key, gate_key_string(text), status, message);
  REFUSED(options, &options, status, message);
  REFUSED(once_options, &once_options, status, message);
}

TEST(x5_text_that_is_not_utf8_is_refused) {
  valid = new_arguments();
  /* A stray byte, a cut-off character, an overlong NUL, a surrogate, and past U+10FFFF. */
  const char *texts[] = {"ok\xFF", "ok\xE2\x82", "ok\xC0\x80", "ok\xED\xA0\x80",
                         "ok\xF4\x90\x80\x80"};
  for (size_t i = 0; i < COUNT(texts); i++)
    text_refused(texts[i], GATE_INVALID_ARGUMENT, "not UTF-8 at byte 2");
  free_arguments(valid);
}

TEST(x9_text_that_is_too_long_is_refused) {
  valid = new_arguments();
  static char text[GATE_MAX_NAME_BYTES + 2];
  text_refused(memset(text, 'x', GATE_MAX_NAME_BYTES + 1), GATE_LIMIT_EXCEEDED, "65537 bytes");
  REFUSED(key, gate_key_string_n("x", SIZE_MAX), GATE_LIMIT_EXCEEDED, "shorter");
  free_arguments(valid);
}

TEST(x5_numbers_out_of_range_are_refused) {
  valid = new_arguments();
  gate_group_options group = GATE_GROUP_OPTIONS_INIT;
  const int64_t limits[] = {0, -1, INT64_MIN, GATE_MAX_LIMIT + 1};
  for (size_t i = 0; i < COUNT(limits); i++) {
    group.limit = limits[i];
    REFUSED(group_options, &group, limits[i] > 0 ? GATE_LIMIT_EXCEEDED : GATE_INVALID_ARGUMENT,
            "limit");
  }
  group.limit = 1;
  OK(gate_group_set_limit(valid.group, 2));
  for (size_t i = 0; i < COUNT(limits); i++) {
    gate_status status = limits[i] > 0 ? GATE_LIMIT_EXCEEDED : GATE_INVALID_ARGUMENT;
    gate_group_options capped = group;
    capped.has_max_waiting = 1;
    capped.max_waiting = limits[i];
    REFUSED(group_options, &capped, status, "max_waiting");
    REFUSED(limit, limits[i], status, "limit");
    REFUSED(weight, limits[i], GATE_INVALID_ARGUMENT, "weight");
  }
  REFUSED(limit, GATE_AS_IS, GATE_INVALID_ARGUMENT, "limit");
  REFUSED(weight, 3, GATE_INVALID_ARGUMENT, "over the limit");
  check_idle(valid.gate);
  group.reentrant = 2;
  REFUSED(group_options, &group, GATE_INVALID_ARGUMENT, "reentrant");
  gate_once_options once = GATE_ONCE_OPTIONS_INIT;
  once.cache_errors = -1;
  REFUSED(once_options, &once, GATE_INVALID_ARGUMENT, "cache_errors");
  gate_subscribe_options subscribe = GATE_SUBSCRIBE_OPTIONS_INIT;
  subscribe.latest = 2;
  REFUSED(subscribe_options, &subscribe, GATE_INVALID_ARGUMENT, "latest");
  REFUSED(access, 0, GATE_INVALID_ARGUMENT, "GATE_READ");
  REFUSED(access, GATE_READ | GATE_WRITE, GATE_INVALID_ARGUMENT, "GATE_READ");
  REFUSED(key, (gate_key){0}, GATE_INVALID_ARGUMENT, "kind");
  EXPECT(GATE_INVALID_ARGUMENT, gate_run_fail(valid.run, 0, valid.handle));
  free_arguments(valid);
}

TEST(x5_flags_out_of_range_and_values_without_their_flags_are_refused) {
  valid = new_arguments();
  const struct {
    gate_once_options options;
    const char *message;
  } onces[] = {{{.has_ttl = 2}, "has_ttl"},
               {{.ttl_ns = 1}, "has_ttl"},
               {{.has_ttl = 1, .ttl_ns = GATE_FOREVER}, "ttl"},
               {{.share_errors = -1}, "share_errors"}};
  for (size_t i = 0; i < COUNT(onces); i++) {
    gate_once_options once = onces[i].options;
    once.size = sizeof once;
    REFUSED(once_options, &once, GATE_INVALID_ARGUMENT, onces[i].message);
  }
  gate_group_options group = GATE_GROUP_OPTIONS_INIT;
  group.max_waiting = 1;
  REFUSED(group_options, &group, GATE_INVALID_ARGUMENT, "has_max_waiting");
  group.has_max_waiting = 2;
  REFUSED(group_options, &group, GATE_INVALID_ARGUMENT, "has_max_waiting");
  gate_options options = GATE_OPTIONS_INIT;
  options.manual_switch = 2;
  REFUSED(options, &options, GATE_INVALID_ARGUMENT, "manual_switch");
  options.manual_switch = 0;
  options.reentrant = 2;
  REFUSED(options, &options, GATE_INVALID_ARGUMENT, "reentrant");
  free_arguments(valid);
}

TEST(x5_options_of_an_impossible_size_or_with_unknown_fields_are_refused) {
  valid = new_arguments();
  const size_t sizes[] = {0, 1, 2 * sizeof(size_t) - 1, SIZE_MAX - 7, 16 * sizeof(size_t)};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    size_t options[16] = {sizes[i], [15] = 1};
    REFUSED(options, options, GATE_INVALID_ARGUMENT, "GATE_OPTIONS_INIT");
    REFUSED(group_options, options, GATE_INVALID_ARGUMENT, "GATE_GROUP_OPTIONS_INIT");
    REFUSED(once_options, options, GATE_INVALID_ARGUMENT, "GATE_ONCE_OPTIONS_INIT");
    REFUSED(subscribe_options, options, GATE_INVALID_ARGUMENT, "GATE_SUBSCRIBE_OPTIONS_INIT");
    REFUSED(wait, options, GATE_INVALID_ARGUMENT, "GATE_WAIT_OPTIONS_INIT");
  }
  free_arguments(valid);
}

TEST(x5_a_property_refuses_the_functions_of_another_type) {
  valid = new_arguments();
  REFUSED(int_property, valid.double_property, GATE_INVALID_ARGUMENT, "_double");
  REFUSED(double_property, valid.object_property, GATE_INVALID_ARGUMENT, "_object");
  REFUSED(object_property, valid.int_property, GATE_INVALID_ARGUMENT, "_int");
  REFUSED(int_write, valid.double_write, GATE_INVALID_ARGUMENT, "_double");
  REFUSED(double_write, valid.object_write, GATE_INVALID_ARGUMENT, "_object");
  REFUSED(object_write, valid.int_write, GATE_INVALID_ARGUMENT, "_int");
  free_arguments(valid);
}
