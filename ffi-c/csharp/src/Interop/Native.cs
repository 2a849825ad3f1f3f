using System;
using System.Runtime.InteropServices;
using AOT;

namespace LibGate.Interop
{
    /// <summary>The functions of gate.h that are used. A test compares them with it. Handles are their ids.</summary>
    internal static unsafe class Native
    {
        private const string Library = "gate";
        private const CallingConvention C = CallingConvention.Cdecl;

        [DllImport(Library, CallingConvention = C)]
        public static extern UIntPtr gate_last_error_copy(byte* buffer, UIntPtr capacity);
        [DllImport(Library, CallingConvention = C)]
        public static extern void gate_set_deadlock_detection(ulong delayNs);
        [DllImport(Library, CallingConvention = C)]
        public static extern ulong gate_deadlock_detection();
        [DllImport(Library, CallingConvention = C)]
        public static extern void gate_declare_held_seats(ulong* seats, UIntPtr count);
        [DllImport(Library, CallingConvention = C), MonoPInvokeCallback(typeof(Interrupt))]
        public static extern int gate_interrupt_on_flag(IntPtr flag);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cancel_token_new(out ulong token);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cancel_token_cancel(ulong token);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cancel_token_free(ulong token);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_request_cancel(ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_request_time_out(ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_new(ref NativeGateOptions options, out ulong gate);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_free(ulong gate);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_close(ulong gate);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_is_closed(ulong gate, out int closed);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cancel_waiters(ulong gate, out UIntPtr count);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_wait_idle(ulong gate, ref WaitOptions wait);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_wait_idle_async(
            ulong gate, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_check_wait_idle(ulong gate, ulong pending);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_stats(ulong gate, out Totals* totals);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_stats_free(ulong stats);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_snapshot(ulong gate, out State state);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_snapshot_free(ulong snapshot);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_get_n(
            ulong gate, byte[] name, UIntPtr length, ref NativeGroupOptions options, out ulong group);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_free(ulong group);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_limit(ulong group, out long limit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_set_limit(ulong group, long limit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_max_waiting(ulong group, out long most);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_cancel_waiters(ulong group, out UIntPtr count);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_is_reentrant(ulong group, out int reentrant);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_enter(ulong group, ulong timeoutNs, ulong* permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_enter_with(ulong group, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_acquire_with(ulong group, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_acquire_async(
            ulong group, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_acquire_uncontended(ulong group, ulong* permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_reenter_weighted(
            ulong group, long weight, ulong outer, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_enter_weighted(
            ulong group, long weight, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_acquire_weighted(
            ulong group, long weight, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_acquire_weighted_async(
            ulong group, long weight, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_begin_async(
            ulong group, long weight, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_group_check_reentry(ulong group, ulong pending);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_switch_commit_then(ulong pending, IntPtr callback, IntPtr context);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_switch_abort(ulong pending);
        [DllImport(Library, CallingConvention = C)]
        public static extern ulong gate_switch_seat(ulong pending);
        [DllImport(Library, CallingConvention = C)]
        public static extern int gate_permit_is_held(ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_permit_release(ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_new(IntPtr value, IntPtr destroy, out ulong handle);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_free(ulong handle);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_close(ulong handle);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_is_closed(ulong handle, out int closed);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_id(ulong handle, out ulong id);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_on_finalize(
            ulong handle, IntPtr finalizer, IntPtr context, IntPtr destroy);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_lease(ulong handle, out View view);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_pin(ulong handle, out ulong token);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_handle_unpin(ulong token, out ulong handle);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_lease_release(ulong lease);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_new(ref NativeOnceOptions options, out ulong once);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_free(ulong once);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_peek(ulong once, out View view);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_set(ulong once, ulong value, out int stored);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_reset(ulong once);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_abandon(ulong once);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_override(ulong once, ulong value, out ulong scope);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_override_end(ulong scope);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_begin(ulong once, ref WaitOptions wait, out Begun begun);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_begin_async(
            ulong once, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_check_reentry(ulong once, ulong run);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_run_follow_async(
            ulong run, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern ulong gate_run_seat(ulong run);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_run_commit(ulong run, ulong value, out View view);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_run_fail(ulong run, int code, ulong detail);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_run_abort(ulong run);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_new(ref NativeOnceOptions options, out ulong map);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_free(ulong map);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_once_by(
            ulong map, ulong hash, IntPtr key, IntPtr equals, IntPtr destroy, out ulong once);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_peek_by(
            ulong map, ulong hash, IntPtr key, IntPtr equals, out View view);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_clear(ulong map);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_once_map_len(ulong map, out UIntPtr length);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_new(out ulong registry);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_free(ulong registry);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_add(
            ulong registry, ulong handle, IntPtr onFinalize, IntPtr context, IntPtr destroy, out ulong membership);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_remove(ulong registry, ulong handle, out int wasMember);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_contains(ulong registry, ulong handle, out int isMember);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_len(ulong registry, out UIntPtr length);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_registry_iterate(ulong registry, out ulong cursor);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cursor_next(ulong cursor, out View view);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_cursor_free(ulong cursor);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_new_int(byte[] name, long value, out ulong property);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_free(ulong property);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_version(ulong property, out ulong version);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_is_frozen(ulong property, out int frozen);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_wait_changed(
            ulong property, ulong version, ref WaitOptions wait, out ulong changed);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_wait_changed_async(
            ulong property, ulong version, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_freeze(ulong property, ref WaitOptions wait);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_subscribe_int_with(
            ulong property, ref SubscribeOptions options, IntPtr subscriber, IntPtr context, IntPtr destroy,
            out ulong subscription);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_subscription_cancel(ulong subscription);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_write(ulong property, ref WaitOptions wait, out ulong write);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_write_async(
            ulong property, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_property_check_reentry(ulong property, ulong write);
        [DllImport(Library, CallingConvention = C)]
        public static extern ulong gate_write_seat(ulong write);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_write_commit_int(ulong write, long value);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_write_abort(ulong write);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_new(ref NativeGateOptions options, out ulong locks);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_free(ulong locks);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_len(ulong locks, out UIntPtr length);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_enter(
            ulong locks, Key key, uint access, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_acquire_async(
            ulong locks, Key key, uint access, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_enter_all(
            ulong locks, Key* keys, UIntPtr count, uint access, ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_acquire_all_inside(
            ulong locks, Key* keys, UIntPtr count, uint access, ulong* outers, UIntPtr outerCount,
            ref WaitOptions wait, out ulong permit);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_acquire_all_async(
            ulong locks, Key* keys, UIntPtr count, uint access, IntPtr callback, IntPtr context, out ulong request);
        [DllImport(Library, CallingConvention = C)]
        public static extern Status gate_keyed_lock_acquire_uncontended(
            ulong locks, Key key, uint access, out ulong permit);
    }
}
