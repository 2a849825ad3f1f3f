/* One valid call of every function that can fail, for misuse.c to spoil one argument at a time.
 *
 * `w.out` is a required output and `w.optional` one that may be NULL. Arguments that do not come
 * from `w` are those that may be anything. */
/* clang-format off */
#define NUMBER_CALLS(X, type) \
  X(gate_property_new_##type(w.name, 1, w.out)) \
  X(gate_property_get_##type(w.type##_property, w.out)) \
  X(gate_property_set_##type(w.type##_property, 1, w.wait)) \
  X(gate_property_swap_##type(w.type##_property, 1, w.wait, w.out)) \
  X(gate_property_compare_and_set_##type(w.type##_property, 0, 1, w.wait, w.out)) \
  X(gate_property_add_##type(w.type##_property, 1, w.wait, w.optional)) \
  X(gate_property_update_##type(w.type##_property, w.update_##type, NULL, w.wait, w.optional)) \
  X(gate_property_subscribe_##type(w.type##_property, w.on_##type, NULL, w.destroy, w.out)) \
  X(gate_property_subscribe_##type##_with(w.type##_property, w.subscribe_options, w.on_##type, NULL, w.destroy, w.out)) \
  X(gate_write_commit_##type(w.type##_write, 1)) \
  X(gate_write_add_##type(w.type##_write, 1, w.optional))

#define KEYS(last) ((gate_key[]){gate_key_int(2), last})

#define CALLS(X) \
  X(gate_cancel_token_new(w.out)) \
  X(gate_cancel_token_cancel(w.token)) \
  X(gate_cancel_token_free(w.token)) \
  X(gate_request_cancel(w.request)) \
  X(gate_request_time_out(w.request)) \
  X(gate_new(w.options, w.out)) \
  X(gate_free(w.gate)) \
  X(gate_close(w.gate)) \
  X(gate_is_closed(w.gate, w.out)) \
  X(gate_reset_after_fork(w.gate)) \
  X(gate_snapshot(w.gate, w.out)) \
  X(gate_snapshot_free(w.snapshot)) \
  X(gate_group_get(w.gate, w.text, w.group_options, w.out)) \
  X(gate_group_get_n(w.gate, w.text, w.length, w.group_options, w.out)) \
  X(gate_group_free(w.group)) \
  X(gate_group_limit(w.group, w.out)) \
  X(gate_group_is_reentrant(w.group, w.out)) \
  X(gate_group_enter(w.group, 0, w.out)) \
  X(gate_group_enter_with(w.group, w.wait, w.out)) \
  X(gate_group_acquire(w.group, 0, w.out)) \
  X(gate_group_acquire_with(w.group, w.wait, w.out)) \
  X(gate_group_acquire_async(w.group, w.on_permit, NULL, w.optional)) \
  X(gate_group_acquire_uncontended(w.group, w.out)) \
  X(gate_group_reenter(w.group, (gate_permit_t){7}, w.out)) \
  X(gate_group_max_waiting(w.group, w.out)) \
  X(gate_group_set_limit(w.group, w.limit)) \
  X(gate_group_enter_weighted(w.group, w.weight, w.wait, w.out)) \
  X(gate_group_acquire_weighted(w.group, w.weight, w.wait, w.out)) \
  X(gate_group_acquire_weighted_async(w.group, w.weight, w.on_permit, NULL, w.optional)) \
  X(gate_group_reenter_weighted(w.group, w.weight, (gate_permit_t){7}, w.out)) \
  X(gate_group_begin(w.group, w.weight, w.wait, w.out)) \
  X(gate_group_begin_detached(w.group, w.weight, w.wait, w.out)) \
  X(gate_group_begin_async(w.group, w.weight, w.on_entry, NULL, w.optional)) \
  X(gate_group_check_reentry(w.group, (gate_switch_t){7})) \
  X(gate_switch_commit(w.pending, w.out)) \
  X(gate_switch_commit_then(w.pending, w.on_permit, NULL)) \
  X(gate_switch_abort(w.pending)) \
  X(gate_wait_idle(w.gate, w.wait)) \
  X(gate_wait_idle_async(w.gate, w.on_idle, NULL, w.optional)) \
  X(gate_check_wait_idle(w.gate, (gate_switch_t){7})) \
  X(gate_cancel_waiters(w.gate, w.optional)) \
  X(gate_group_cancel_waiters(w.group, w.optional)) \
  X(gate_stats(w.gate, w.out)) \
  X(gate_stats_free(w.stats)) \
  X(gate_permit_release(w.permit)) \
  X(gate_handle_new(NULL, w.destroy, w.out)) \
  X(gate_handle_clone(w.handle, w.out)) \
  X(gate_handle_free(w.handle)) \
  X(gate_handle_close(w.handle)) \
  X(gate_handle_is_closed(w.handle, w.out)) \
  X(gate_handle_id(w.handle, w.out)) \
  X(gate_handle_on_finalize(w.handle, w.visit, NULL, w.destroy)) \
  X(gate_handle_lease(w.handle, w.out)) \
  X(gate_handle_pin(w.handle, w.out)) \
  X(gate_handle_unpin(w.pin, w.out)) \
  X(gate_handle_weak(w.handle, w.out)) \
  X(gate_weak_upgrade(w.weak, w.out)) \
  X(gate_weak_free(w.weak)) \
  X(gate_lease_release(w.lease)) \
  X(gate_lease_handle(w.lease, w.out)) \
  X(gate_once_new(w.once_options, w.out)) \
  X(gate_once_new_with_factory(w.once_options, w.factory, NULL, w.destroy, w.out)) \
  X(gate_once_free(w.once)) \
  X(gate_once_get(w.once, w.wait, w.out)) \
  X(gate_once_get_or_init(w.once, w.factory, NULL, w.wait, w.out)) \
  X(gate_once_peek(w.once, w.out)) \
  X(gate_once_is_set(w.once, w.out)) \
  X(gate_once_set(w.once, w.handle, w.optional)) \
  X(gate_once_reset(w.once)) \
  X(gate_once_abandon(w.once)) \
  X(gate_once_reset_after_fork(w.once)) \
  X(gate_once_override(w.once, w.handle, w.out)) \
  X(gate_override_end(w.override)) \
  X(gate_once_begin(w.once, w.wait, w.out)) \
  X(gate_once_begin_detached(w.once, w.wait, w.out)) \
  X(gate_once_begin_async(w.once, w.on_begun, NULL, w.optional)) \
  X(gate_once_check_reentry(w.once, (gate_run_t){7})) \
  X(gate_run_commit(w.run, w.handle, w.optional)) \
  X(gate_run_fail(w.run, 1, (gate_handle_t){0})) \
  X(gate_run_abort(w.run)) \
  X(gate_run_follow_async(w.run, w.on_begun, NULL, w.optional)) \
  X(gate_once_map_new(w.once_options, w.out)) \
  X(gate_once_map_new_with_factory(w.once_options, w.keyed_factory, NULL, w.destroy, w.out)) \
  X(gate_once_map_free(w.map)) \
  X(gate_once_map_get(w.map, w.key, w.wait, w.out)) \
  X(gate_once_map_get_or_init(w.map, w.key, w.keyed_factory, NULL, w.wait, w.out)) \
  X(gate_once_map_once(w.map, w.key, w.out)) \
  X(gate_once_map_once_by(w.map, 1, NULL, w.equals, w.destroy, w.out)) \
  X(gate_once_map_peek(w.map, w.key, w.out)) \
  X(gate_once_map_peek_by(w.map, 1, NULL, w.equals, w.out)) \
  X(gate_once_map_reset(w.map, w.key)) \
  X(gate_once_map_abandon(w.map, w.key)) \
  X(gate_once_map_clear(w.map)) \
  X(gate_once_map_reset_after_fork(w.map)) \
  X(gate_once_map_len(w.map, w.out)) \
  X(gate_registry_new(w.out)) \
  X(gate_registry_free(w.registry)) \
  X(gate_registry_add(w.registry, w.handle, NULL, NULL, w.destroy, w.optional)) \
  X(gate_registry_remove(w.registry, w.handle, w.optional)) \
  X(gate_registry_contains(w.registry, w.handle, w.out)) \
  X(gate_registry_len(w.registry, w.out)) \
  X(gate_registry_broadcast(w.registry, w.visit, NULL)) \
  X(gate_registry_iterate(w.registry, w.out)) \
  X(gate_cursor_next(w.cursor, w.out)) \
  X(gate_cursor_free(w.cursor)) \
  X(gate_property_free(w.property)) \
  X(gate_property_version(w.property, w.out)) \
  X(gate_property_wait_changed(w.property, 7, w.wait, w.optional)) \
  X(gate_property_wait_changed_async(w.property, 7, w.on_version, NULL, w.optional)) \
  X(gate_property_freeze(w.property, w.wait)) \
  X(gate_property_is_frozen(w.property, w.out)) \
  X(gate_property_reset_after_fork(w.property)) \
  X(gate_property_write(w.property, w.wait, w.out)) \
  X(gate_property_write_async(w.property, w.on_write, NULL, w.optional)) \
  X(gate_property_check_reentry(w.property, (gate_write_t){7})) \
  X(gate_subscription_cancel(w.subscription)) \
  X(gate_write_freeze(w.write)) \
  X(gate_write_abort(w.write)) \
  NUMBER_CALLS(X, int) \
  NUMBER_CALLS(X, double) \
  X(gate_property_new_object(w.name, w.handle, w.out)) \
  X(gate_property_get_object(w.object_property, w.out)) \
  X(gate_property_set_object(w.object_property, w.handle, w.wait)) \
  X(gate_property_swap_object(w.object_property, w.handle, w.wait, w.out)) \
  X(gate_property_compare_and_set_object(w.object_property, NULL, w.handle, w.wait, w.out)) \
  X(gate_property_compare_and_set_object_by(w.object_property, NULL, w.equals, w.handle, w.wait, w.out)) \
  X(gate_property_update_object(w.object_property, w.update_object, NULL, w.wait, w.optional)) \
  X(gate_property_subscribe_object(w.object_property, w.on_object, NULL, w.destroy, w.out)) \
  X(gate_property_subscribe_object_with(w.object_property, w.subscribe_options, w.on_object, NULL, w.destroy, w.out)) \
  X(gate_write_commit_object(w.object_write, w.handle)) \
  X(gate_keyed_lock_new(w.options, w.out)) \
  X(gate_keyed_lock_free(w.lock)) \
  X(gate_keyed_lock_len(w.lock, w.out)) \
  X(gate_keyed_lock_reset_after_fork(w.lock)) \
  X(gate_keyed_lock_enter(w.lock, w.key, w.access, w.wait, w.out)) \
  X(gate_keyed_lock_acquire(w.lock, w.key, w.access, w.wait, w.out)) \
  X(gate_keyed_lock_acquire_async(w.lock, w.key, w.access, w.on_permit, NULL, w.optional)) \
  X(gate_keyed_lock_acquire_uncontended(w.lock, w.key, w.access, w.out)) \
  X(gate_keyed_lock_enter_all(w.lock, KEYS(w.key), 2, w.access, w.wait, w.out)) \
  X(gate_keyed_lock_acquire_all(w.lock, KEYS(w.key), 2, w.access, w.wait, w.out)) \
  X(gate_keyed_lock_acquire_all_inside(w.lock, KEYS(w.key), 2, w.access, NULL, 0, w.wait, w.out)) \
  X(gate_keyed_lock_acquire_all_async(w.lock, KEYS(w.key), 2, w.access, w.on_permit, NULL, w.optional)) \
  X(gate_keyed_lock_reenter(w.lock, w.key, w.access, (gate_permit_t){7}, w.out)) \
  X(gate_keyed_lock_check_reentry(w.lock, w.key, w.access, (gate_permit_t){7}))
/* clang-format on */
