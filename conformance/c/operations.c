/* The operations of the tools other than gates and keyed locks, as calls to gate.h. */

#include "step.h"

FREES(once, gate_once_free)
FREES(once_map, gate_once_map_free)
FREES(handle, gate_handle_free)
FREES(weak, gate_weak_free)
FREES(registry, gate_registry_free)
FREES(property, gate_property_free)
FREES(subscription, gate_subscription_cancel)

/* Callbacks. The context of most is their name. */

static int32_t given_value(void *name, void *value) {
  return callback("%s:%" PRIdPTR, (char *)name, (intptr_t)value);
}

static void subscriber(void *name, int64_t value) { callback("%s:%" PRId64, (char *)name, value); }

static int32_t member_gone(void *context, uint64_t membership) {
  Object *awaited = context;
  return callback("%s", awaited->number == membership ? awaited->name : "wrong-id");
}

static int32_t factory(void *context, gate_handle_t *out) {
  Step *step = context;
  int32_t code = callback("%s", WORD(2));
  if (code == 0) *out = new_value(NUMBER(3));
  return code;
}

static int32_t keyed_factory(void *context, gate_key key, gate_handle_t *out) {
  Object *map = context;
  int64_t call = (int64_t)++map->number;
  int32_t code = callback("%s:%.*s", map->name, (int)key.length, key.text);
  if (code == 0) *out = new_value(call);
  return code;
}

static int32_t update(void *context, int64_t current, int64_t *out) {
  Step *step = context;
  *out = NUMBER(3);
  return callback("%s:%" PRId64, WORD(2), current);
}

/* The tools. */

static gate_once_options once_options(Step *step) {
  gate_once_options options = GATE_ONCE_OPTIONS_INIT;
  options.cache_errors = same(WORD(2), "true");
  const char *ttl = option(step, "ttl");
  options.has_ttl = ttl != NULL;
  if (ttl) options.ttl_ns = nanoseconds(ttl);
  options.share_errors = flag(step, "share_errors");
  return options;
}

static gate_status onces(Step *step) {
  gate_view view;
  gate_bool truth;
  if (IS("once.new", 2)) {
    gate_once_options options = once_options(step);
    bool shield = flag(step, "shield");
    gate_once_t once;
    TRY(gate_once_new(&options, &once));
    keep(WORD(1), once.id, free_once)->shield = shield;
    return GATE_OK;
  }
  if (IS("once.get", 3)) {
    TRY(gate_once_get_or_init(THE(gate_once_t, 1), factory, step, NULL, &view));
    return say_view(step->result, view);
  }
  if (IS("once.start", 2)) {
    Object *request = new_request(step);
    request->shield = find(WORD(2))->shield;
    TRY(gate_once_begin_async(THE(gate_once_t, 2), on_begun, request, &request->request));
    return say(step, request->state);
  }
  if (IS("once.finish", 2)) {
    TRY(finish(find(WORD(1)), WORD(2)));
    return say(step, find(WORD(1))->state);
  }
  if (IS("once.set", 2)) {
    gate_handle_t value = new_value(NUMBER(2));
    TRY(gate_once_set(THE(gate_once_t, 1), value, &truth));
    TRY(gate_handle_free(value));
    return say_bool(step, truth);
  }
  if (IS("once.peek", 1)) {
    TRY(gate_once_peek(THE(gate_once_t, 1), &view));
    TRY(gate_once_is_set(THE(gate_once_t, 1), &truth));
    REQUIRE(truth == (view.lease.id != 0));
    return truth ? say_view(step->result, view) : say(step, "-");
  }
  if (IS("once.reset", 1)) return gate_once_reset(THE(gate_once_t, 1));
  if (IS("once.abandon", 1)) return gate_once_abandon(THE(gate_once_t, 1));
  if (IS("once.override", 3)) {
    gate_handle_t value = new_value(NUMBER(2));
    gate_override_t scope;
    TRY(gate_once_override(THE(gate_once_t, 1), value, &scope));
    TRY(gate_handle_free(value));
    return SCOPE(callback("%s", WORD(3)), gate_override_end(scope));
  }
  return UNKNOWN_OPERATION;
}

static gate_status once_maps(Step *step) {
  if (IS("map.new", 2)) {
    gate_once_options options = once_options(step);
    Object *object = keep(WORD(1), 0, free_once_map);
    gate_once_map_t map;
    TRY(gate_once_map_new_with_factory(&options, keyed_factory, object, NULL, &map));
    object->id = map.id;
    return GATE_OK;
  }
  if (IS("map.get", 2)) {
    gate_view view;
    TRY(gate_once_map_get(THE(gate_once_map_t, 1), gate_key_string(text(WORD(2))), NULL, &view));
    return say_view(step->result, view);
  }
  if (IS("map.reset", 2)) {
    return gate_once_map_reset(THE(gate_once_map_t, 1), gate_key_string(text(WORD(2))));
  }
  if (IS("map.abandon", 2)) {
    return gate_once_map_abandon(THE(gate_once_map_t, 1), gate_key_string(text(WORD(2))));
  }
  if (IS("map.clear", 1)) return gate_once_map_clear(THE(gate_once_map_t, 1));
  if (IS("map.len", 1)) {
    size_t length;
    TRY(gate_once_map_len(THE(gate_once_map_t, 1), &length));
    return say_number(step->result, (int64_t)length);
  }
  return UNKNOWN_OPERATION;
}

static gate_status handles(Step *step) {
  gate_handle_t handle;
  if (IS("handle.new", 2)) {
    handle = new_value(NUMBER(2));
    Object *object = keep(WORD(1), handle.id, free_handle);
    TRY(gate_handle_id(handle, &object->lasting_id));
    for (Object *earlier = objects; earlier < object; earlier++) {
      REQUIRE(earlier->lasting_id != object->lasting_id);
    }
    return GATE_OK;
  }
  if (IS("handle.finalizer", 2)) {
    return gate_handle_on_finalize(THE(gate_handle_t, 1), given_value, label(WORD(2))->name, NULL);
  }
  if (IS("handle.lease", 2)) {
    gate_view view;
    TRY(gate_handle_lease(THE(gate_handle_t, 1), &view));
    return SCOPE(given_value(WORD(2), view.value), gate_lease_release(view.lease));
  }
  if (IS("handle.close", 1)) return gate_handle_close(THE(gate_handle_t, 1));
  if (IS("handle.closed", 1)) {
    gate_bool closed;
    TRY(gate_handle_is_closed(THE(gate_handle_t, 1), &closed));
    return say_bool(step, closed);
  }
  if (IS("handle.pin", 2)) {
    uint64_t token;
    TRY(gate_handle_pin(THE(gate_handle_t, 2), &token));
    return kept(step, token, NULL);
  }
  if (IS("handle.unpin", 2)) {
    TRY(gate_handle_unpin(find(WORD(2))->id, &handle));
    return kept(step, handle.id, free_handle);
  }
  if (IS("handle.weak", 2)) {
    gate_weak_t weak;
    TRY(gate_handle_weak(THE(gate_handle_t, 2), &weak));
    return kept(step, weak.id, free_weak);
  }
  if (IS("handle.upgrade", 2)) {
    TRY(gate_weak_upgrade(THE(gate_weak_t, 2), &handle));
    return handle.id ? kept(step, handle.id, free_handle) : say(step, "-");
  }
  return UNKNOWN_OPERATION;
}

static gate_status list_members(Step *step, gate_registry_t registry) {
  size_t unseen;
  gate_cursor_t cursor;
  TRY(gate_registry_len(registry, &unseen));
  TRY(gate_registry_iterate(registry, &cursor));
  for (gate_view view; gate_cursor_next(cursor, &view) == GATE_OK && view.lease.id; unseen--) {
    TRY(say_view(step->result, view));
  }
  REQUIRE(unseen == 0);
  TRY(gate_cursor_free(cursor));
  return end_list(step);
}

static gate_status registries(Step *step) {
  if (IS("registry.new", 1)) {
    gate_registry_t registry;
    TRY(gate_registry_new(&registry));
    return kept(step, registry.id, free_registry);
  }
  if (IS("registry.add", 3)) {
    Object *awaited = label(WORD(3));
    return gate_registry_add(THE(gate_registry_t, 1), THE(gate_handle_t, 2),
                             same(WORD(3), "-") ? NULL : member_gone, awaited, NULL,
                             &awaited->number);
  }
  if (IS("registry.remove", 2)) {
    gate_bool was_member;
    TRY(gate_registry_remove(THE(gate_registry_t, 1), THE(gate_handle_t, 2), &was_member));
    return say_bool(step, was_member);
  }
  if (IS("registry.broadcast", 2)) {
    return gate_registry_broadcast(THE(gate_registry_t, 1), given_value, WORD(2));
  }
  if (IS("registry.members", 1)) return list_members(step, THE(gate_registry_t, 1));
  return UNKNOWN_OPERATION;
}

static gate_status properties(Step *step) {
  int64_t value;
  if (IS("property.new", 2)) {
    gate_property_t property;
    TRY(gate_property_new_int(NULL, NUMBER(2), &property));
    return kept(step, property.id, free_property);
  }
  if (IS("property.get", 1)) {
    uint64_t version;
    TRY(gate_property_get_int(THE(gate_property_t, 1), &value));
    TRY(gate_property_version(THE(gate_property_t, 1), &version));
    append(step->result, "%" PRId64 " %" PRIu64, value, version);
    return GATE_OK;
  }
  if (IS("property.set", 2)) return gate_property_set_int(THE(gate_property_t, 1), NUMBER(2), NULL);
  if (IS("property.swap", 2)) {
    TRY(gate_property_swap_int(THE(gate_property_t, 1), NUMBER(2), NULL, &value));
    return say_number(step->result, value);
  }
  if (IS("property.cas", 3)) {
    gate_bool stored;
    TRY(gate_property_compare_and_set_int(THE(gate_property_t, 1), NUMBER(2), NUMBER(3), NULL,
                                          &stored));
    return say_bool(step, stored);
  }
  if (IS("property.add", 2)) {
    TRY(gate_property_add_int(THE(gate_property_t, 1), NUMBER(2), NULL, &value));
    return say_number(step->result, value);
  }
  if (IS("property.update", 3)) {
    TRY(gate_property_update_int(THE(gate_property_t, 1), update, step, NULL, &value));
    return say_number(step->result, value);
  }
  if (IS("property.wait", 3)) {
    Object *request = new_request(step);
    TRY(gate_property_wait_changed_async(THE(gate_property_t, 2), (uint64_t)NUMBER(3), on_change,
                                         request, &request->request));
    return say(step, request->state);
  }
  if (IS("property.subscribe", 2)) {
    Object *object = keep(WORD(2), 0, free_subscription);
    gate_subscription_t subscription;
    TRY(gate_property_subscribe_int(THE(gate_property_t, 1), subscriber, object->name, NULL,
                                    &subscription));
    object->id = subscription.id;
    return GATE_OK;
  }
  if (IS("property.unsubscribe", 1)) return drop(find(WORD(1)));
  if (IS("property.freeze", 1)) return gate_property_freeze(THE(gate_property_t, 1), NULL);
  return UNKNOWN_OPERATION;
}

gate_status perform(Step *step) {
  gate_status (*const tools[])(Step *) = {common_operations, gates,   keyed_locks, onces,
                                          once_maps,         handles, registries,  properties};
  gate_status status = UNKNOWN_OPERATION;
  for (size_t i = 0; i < sizeof tools / sizeof *tools && status == UNKNOWN_OPERATION; i++) {
    status = tools[i](step);
  }
  return status;
}
