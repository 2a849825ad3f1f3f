/*
 * libgate: six tools for objects that threads share, within one process.
 * Generated from ffi-c/src by `make header`. Do not edit.
 *
 * Calls     Every function may be called from any thread and from any callback, but not from a signal
 *           handler. A failure returns a status other than GATE_OK, and gate_last_error explains it.
 *           Outputs are written only on success, and are required unless the function says otherwise.
 *
 * Handles   Each type that ends in _t is a 64-bit id, and all zero is null. A null, stale, forged or
 *           wrong-kind one gives GATE_INVALID_HANDLE, also while another thread frees it. Give up each
 *           one that you receive, once. Freeing an object that is in use is safe.
 *
 * Values    A value is a pointer owned by a gate_handle_t. A Once or property that is given a handle
 *           takes a lease of its own, and your reference stays yours. A reader gets a gate_view, whose
 *           value is valid until its lease is released, whatever is reset, replaced or closed
 *           meanwhile. If a finalizer fails when a tool lets go of a value, that is written to stderr.
 *
 * Text      Names and keys are UTF-8, are copied, and are compared by their bytes.
 *
 * Options   Start from the struct's _INIT macro, which records its size. NULL gives the defaults.
 *
 * Callbacks None runs under an internal lock. Each must return: no C++ exception, longjmp or thread
 *           cancellation may cross libgate. To run such code use gate_once_begin, gate_property_write
 *           and gate_registry_iterate. Whatever is passed with a `destroy` function belongs to libgate
 *           from that call on, and is destroyed exactly once: at once if the call fails.
 *
 * Async     If a function that ends in _async returns GATE_OK, its callback is called exactly once,
 *           with a grant or with an error that gate_last_error explains there. Otherwise it is never
 *           called. It runs inside whichever call settles the request, on that call's thread. That may
 *           be the _async call itself, which first writes `request` unless that is NULL. A request
 *           that is settled from inside such a callback may be called back later: once that one
 *           returns, blocks in libgate, or starts a request that has to wait.
 */

#ifndef GATE_H
#define GATE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/** The version of this header. */
#define GATE_VERSION "0.1.0"

/** The most groups in one gate. */
#define GATE_MAX_GROUPS 1048576

/** The largest limit, weight or max_waiting of a group. */
#define GATE_MAX_LIMIT 4294967294

/** The most live handles of one kind. */
#define GATE_MAX_HANDLES 16777216

/** The most bytes in a name or a key. */
#define GATE_MAX_NAME_BYTES 65536

/** The patience of a gate that is given none. */
#define GATE_DEFAULT_PATIENCE_NS 1000000

/** A timeout that never runs out. */
#define GATE_FOREVER UINT64_MAX

/** A group option that is left out: an existing group keeps its own, and a new one gets the default. */
#define GATE_AS_IS INT32_MIN

/** The limit of a group that any number may be inside. */
#define GATE_UNLIMITED INT64_MAX

/** The key is `integer`. */
#define GATE_KEY_INT 1

/** The key is `(uint64_t)integer`. */
#define GATE_KEY_UINT 2

/** The key is `length` bytes of UTF-8 at `text`, which may hold NULs. */
#define GATE_KEY_STRING 3

/** 0 or 1. */
typedef int32_t gate_bool;

/** GATE_OK, or why a call failed. The numbers never change. */
typedef int32_t gate_status;

/** Cancels blocking calls from another thread. It cannot be reset. */
typedef struct {
  uint64_t id;
} gate_cancel_token_t;

/** An async request that is under way. It frees itself just before its callback runs. */
typedef struct {
  uint64_t id;
} gate_request_t;

/** One switch of a gate. libgate owns it, and later versions may append fields. */
typedef struct {
  size_t size;
  /**
   * The group last switched to: `previous_length` bytes, and then a NUL. It is NULL at first, and
   * after a failed switch.
   */
  const char *previous;
  size_t previous_length;
  /** The group that is about to enter, in the same form. */
  const char *next;
  size_t next_length;
} gate_switch_info;

/**
 * Called whenever the next to enter is not of the group last switched to, while nobody is inside. It
 * runs on that entrant's thread, or for an async request just before its callback. `info` is valid
 * during the call. If it enters its own gate, it gets GATE_DEADLOCK.
 *
 * It returns 0, or a code of your own. Then that entrant alone gets GATE_CALLBACK_FAILED, and the next
 * one tries again.
 */
typedef int32_t (*gate_switch_hook)(void *context, const gate_switch_info *info);

/** Frees a context or a value. It is called exactly once, on any thread. NULL frees nothing. */
typedef void (*gate_destructor)(void *pointer);

/**
 * The settings of a gate or a keyed lock. Start from GATE_OPTIONS_INIT. An option that is only for the
 * other of the two gives GATE_INVALID_ARGUMENT.
 */
typedef struct {
  size_t size;
  /** Used in messages. NULL for none. */
  const char *name;
  /** How long the oldest waiter lets others go first. 0 gives the exact order of arrival by turns. */
  uint64_t patience_ns;
  /** For a gate: its switch hook, or NULL. Every way in runs it, except gate_group_begin and its forms. */
  gate_switch_hook on_switch;
  /** Given to `on_switch`. */
  void *context;
  /** Frees `context` once the gate's handle, and those of its groups and requests, are gone. */
  gate_destructor destroy;
  /**
   * For a gate: 1 makes it switch even with no `on_switch`. Enter it with gate_group_begin, since
   * another way in gives GATE_INVALID_ARGUMENT if it would have to switch.
   */
  int64_t manual_switch;
  /** For a keyed lock: 1 lets an owner nest a read in a read, and either in a write. */
  int64_t reentrant;
} gate_options;

/** A gate: it admits one group at a time, each up to its own limit, and starves none. */
typedef struct {
  uint64_t id;
} gate_t;

/** The settings of a group. Start from GATE_GROUP_OPTIONS_INIT, which leaves each one out. */
typedef struct {
  size_t size;
  /** How many may be inside at once: at least 1, or GATE_UNLIMITED, which is the default. */
  int64_t limit;
  /** 1 lets a thread that is inside the group enter it again, on the same seat. The default is 0. */
  int64_t reentrant;
  /** 1 if `max_waiting` is given. With 0 it is left out, and must be 0. */
  int64_t has_max_waiting;
  /** How many requests may wait, at least 1. One more gets GATE_FULL at once. A new group has no cap. */
  int64_t max_waiting;
} gate_group_options;

/** One group of a gate. */
typedef struct {
  uint64_t id;
} gate_group_t;

/** One seat in a gate, or one lock on a key, until gate_permit_release. */
typedef struct {
  uint64_t id;
} gate_permit_t;

/**
 * Asked about every 50 ms while a call waits, on the waiting thread. Anything but 0 ends the call
 * with GATE_CANCELLED. The call keeps its place in the queue meanwhile.
 */
typedef gate_bool (*gate_interrupt)(void *context);

/**
 * The options of one blocking call. Start from GATE_WAIT_OPTIONS_INIT, or pass NULL to wait forever.
 *
 * Deadlock detection leaves alone a wait that has a timeout or a cancel token, since it can still
 * end. An interrupt callback does not turn it off.
 */
typedef struct {
  size_t size;
  /** 0 only tries. The default is GATE_FOREVER. */
  uint64_t timeout_ns;
  /** Null for none. A token that is already cancelled fails the call before it waits. */
  gate_cancel_token_t cancel;
  /** NULL for none. */
  gate_interrupt interrupt;
  /** Given to `interrupt`. */
  void *context;
} gate_wait_options;

/** The end of an async request for a permit. The permit is yours if `status` is GATE_OK. */
typedef void (*gate_permit_callback)(void *context, gate_status status, gate_permit_t permit);

/**
 * A switch that its caller has to make. All other requests wait until it is ended, from any thread,
 * with gate_switch_commit or gate_switch_abort.
 */
typedef struct {
  uint64_t id;
} gate_switch_t;

/** What gate_group_begin gives: a switch to make if `pending.id` is not 0, and otherwise `permit`. */
typedef struct {
  gate_permit_t permit;
  gate_switch_t pending;
  /** Valid until the switch ends. NULL if there is none. */
  const gate_switch_info *info;
} gate_entry;

/** The end of gate_group_begin_async. What `entry` holds is yours if `status` is GATE_OK. */
typedef void (*gate_entry_callback)(void *context, gate_status status, gate_entry entry);

/** The end of gate_wait_idle_async. */
typedef void (*gate_idle_callback)(void *context, gate_status status);

/** Owns the memory that a gate_state points to. */
typedef struct {
  uint64_t id;
} gate_snapshot_t;

/** One group in a gate_state. */
typedef struct {
  /** `name_length` bytes, and then a NUL. */
  const char *name;
  size_t name_length;
  /** The limit, or GATE_UNLIMITED. */
  int64_t limit;
  /** Requests queued. */
  size_t waiting;
  /** How long the oldest of them has waited, or 0. */
  uint64_t longest_wait_ns;
} gate_group_state;

/** Who is inside a gate and who waits, at one moment. */
typedef struct {
  /** The pointers below are valid until this is given to gate_snapshot_free. */
  gate_snapshot_t snapshot;
  /** The one of `groups` that is inside, or NULL when the gate is idle or switching. */
  const gate_group_state *active;
  /** Every group, in order of creation. */
  const gate_group_state *groups;
  size_t group_count;
  /** Seats taken: the sum of the weights inside. A nested entry takes none. */
  size_t inside;
  /** Requests queued, in all groups. */
  size_t waiting;
  gate_bool closed;
} gate_state;

/** Owns the memory of a gate_totals. */
typedef struct {
  uint64_t id;
} gate_stats_t;

/** One group in a gate_totals. libgate owns it, and later versions may append fields. */
typedef struct {
  size_t size;
  /** `name_length` bytes, and then a NUL. */
  const char *name;
  size_t name_length;
  /** Requests that had to wait. */
  uint64_t waits;
  /** How long they waited in all. */
  uint64_t waited_ns;
  /** Waits that ran out of time. */
  uint64_t timeouts;
  /** Requests that got GATE_FULL. */
  uint64_t rejected;
} gate_group_totals;

/**
 * A gate's totals since it was made, which only rise. libgate owns it, and later versions may append
 * fields.
 */
typedef struct {
  size_t size;
  /** This struct, and all that it points to, is valid until this is given to gate_stats_free. */
  gate_stats_t stats;
  /** Changes of group, the first entry included. With a switch hook, those that succeeded. */
  uint64_t switches;
  /** Every group, in order of creation. */
  const gate_group_totals *const *groups;
  size_t group_count;
} gate_totals;

/**
 * A strong reference to a value that is cleaned up exactly once, and never while in use.
 *
 * The handle is closed by gate_handle_close, or by losing its last strong reference; a lease or a
 * pin counts as one. It is finalized once it is closed and its last lease has ended, by the call
 * that got there last: its finalizers run, newest first, then the value's destructor, then its
 * registries' callbacks.
 */
typedef struct {
  uint64_t id;
} gate_handle_t;

/** A finalizer, or one visit of a broadcast. It returns 0, or a code of your own for a failure. */
typedef int32_t (*gate_value_callback)(void *context, void *value);

/** Keeps a value from being finalized, until gate_lease_release. */
typedef struct {
  uint64_t id;
} gate_lease_t;

/** A value, and the lease that keeps it valid. Where there is no value, `lease.id` is 0. */
typedef struct {
  gate_lease_t lease;
  void *value;
} gate_view;

/** A reference that does not keep a handle open. */
typedef struct {
  uint64_t id;
} gate_weak_t;

/** The settings of a Once or a OnceMap. Start from GATE_ONCE_OPTIONS_INIT. */
typedef struct {
  size_t size;
  /** Used in messages. NULL for none. */
  const char *name;
  /**
   * 1 gives a factory's failure to every caller until the next reset. With 0, which is the
   * default, only its own caller gets it, and one waiter tries again.
   */
  int64_t cache_errors;
  /** 1 if `ttl_ns` is given. With 0, results last until a reset, and `ttl_ns` must be 0. */
  int64_t has_ttl;
  /**
   * How long a value or a cached failure lasts, up to 100 years. 0 shares a run among those who
   * wait for it, and keeps nothing.
   */
  uint64_t ttl_ns;
  /** 1 gives a factory's failure to those who wait for its run. The next call tries afresh. */
  int64_t share_errors;
} gate_once_options;

/** A value made by one run of a factory, however many threads ask for it. */
typedef struct {
  uint64_t id;
} gate_once_t;

/**
 * Makes a value. It stores a new reference in `out`, which libgate takes over, and returns 0; or it
 * returns a code of your own, and `out` is ignored.
 */
typedef int32_t (*gate_factory)(void *context, gate_handle_t *out);

/** A value standing in for a Once's own, until gate_override_end. */
typedef struct {
  uint64_t id;
} gate_override_t;

/**
 * The sole right to run a Once's factory. End it, from any thread, with gate_run_commit,
 * gate_run_fail or gate_run_abort.
 */
typedef struct {
  uint64_t id;
} gate_run_t;

/**
 * What the caller of gate_once_begin is to do: make the value if `run.id` is not 0; else fail if
 * `failure` is not 0; else use `view`.
 */
typedef struct {
  gate_run_t run;
  /** The value. For a failure, its detail or an empty view. */
  gate_view view;
  /** The code of a cached, shared or followed failure, or 0. */
  int32_t failure;
} gate_begun;

/** The end of gate_once_begin_async. What `begun` holds is yours if `status` is GATE_OK. */
typedef void (*gate_begun_callback)(void *context, gate_status status, gate_begun begun);

/** A Once for each key. Keys never block each other, and a failed or reset one leaves nothing behind. */
typedef struct {
  uint64_t id;
} gate_once_map_t;

/**
 * An integer or a string. Make one with gate_key_int, gate_key_uint, gate_key_string or
 * gate_key_string_n. Integers are equal by value and strings by their bytes, and 1 is not "1".
 */
typedef struct {
  /** One of GATE_KEY_*. */
  uint32_t kind;
  int64_t integer;
  const char *text;
  size_t length;
} gate_key;

/** A gate_factory that is told its key. */
typedef int32_t (*gate_keyed_factory)(void *context, gate_key key, gate_handle_t *out);

/**
 * Compares something that libgate holds with what the caller gave. It returns 1 if they are equal
 * and 0 if not, or a negative code of your own, which gives GATE_CALLBACK_FAILED.
 */
typedef int32_t (*gate_equals)(void *stored, void *given);

/** A set of handles, in order of joining, that keeps none of them alive. */
typedef struct {
  uint64_t id;
} gate_registry_t;

/** Told that a member was finalized. It returns 0, or fails as a finalizer does. */
typedef int32_t (*gate_member_callback)(void *context, uint64_t membership);

/** A walk over a registry, for one thread at a time. */
typedef struct {
  uint64_t id;
} gate_cursor_t;

/**
 * A value that threads read without waiting, write atomically, and can wait on or subscribe to.
 *
 * It holds an int, a double or an object for good; the functions of another type give
 * GATE_INVALID_ARGUMENT. A write waits for another under way, and for subscribers that are far behind,
 * within the limits of `wait`, which may be NULL. It gives GATE_FROZEN after a freeze, and GATE_DEADLOCK
 * inside this property's own update.
 */
typedef struct {
  uint64_t id;
} gate_property_t;

/** The end of gate_property_wait_changed_async. */
typedef void (*gate_version_callback)(void *context, gate_status status, uint64_t version);

/**
 * A subscriber's place in a property, until gate_subscription_cancel.
 *
 * Subscribers see writes in version order, one call at a time, and may themselves write. They are
 * called by a writing thread, so a write that races another may return before it is delivered. Once
 * a thread has 1,024 writes of others to deliver, further writers wait until it is done.
 */
typedef struct {
  uint64_t id;
} gate_subscription_t;

/** Stores the new value in `out` and returns 0, or returns a code of your own to change nothing. */
typedef int32_t (*gate_int_update)(void *context, int64_t current, int64_t *out);

/** Told the new value of a property. */
typedef void (*gate_int_subscriber)(void *context, int64_t value);

/** The settings of a subscription. Start from GATE_SUBSCRIBE_OPTIONS_INIT. */
typedef struct {
  size_t size;
  /**
   * 1 lets a subscriber that has fallen behind skip to the newest value. With 0, which is the
   * default, it gets every write.
   */
  int64_t latest;
} gate_subscribe_options;

/** Stores the new value in `out` and returns 0, or returns a code of your own to change nothing. */
typedef int32_t (*gate_double_update)(void *context, double current, double *out);

/** Told the new value of a property. */
typedef void (*gate_double_subscriber)(void *context, double value);

/**
 * Stores a new reference in `out`, which libgate takes over, and returns 0; or returns a code of
 * your own to change nothing.
 */
typedef int32_t (*gate_object_update)(void *context, void *current, gate_handle_t *out);

/** Told the new value of a property, which is valid during the call. */
typedef void (*gate_object_subscriber)(void *context, void *value);

/**
 * The sole right to write to a property. Read the value as usual, and end it from any thread with a
 * gate_write_* function. One of the wrong type, or whose value is refused, leaves it open.
 */
typedef struct {
  uint64_t id;
} gate_write_t;

/** The end of gate_property_write_async. The write is yours if `status` is GATE_OK. */
typedef void (*gate_write_callback)(void *context, gate_status status, gate_write_t write);

/** A reader/writer lock for each key, with a gate's fairness. An idle key takes no memory. */
typedef struct {
  uint64_t id;
} gate_keyed_lock_t;

/** GATE_READ or GATE_WRITE. */
typedef uint32_t gate_access;

/** The call succeeded. */
#define GATE_OK 0

/** The wait ran out of time, or a try would have had to wait. */
#define GATE_TIMEOUT 1

/** The wait was cancelled or interrupted. */
#define GATE_CANCELLED 2

/** The gate or handle is closed. */
#define GATE_CLOSED 3

/** The wait could never end. */
#define GATE_DEADLOCK 4

/** The property is frozen. */
#define GATE_FROZEN 5

/** The object is still held from before this process was forked. See gate_reset_after_fork. */
#define GATE_FORKED 6

/** An argument is NULL, out of range, not UTF-8, or conflicts with an earlier one. */
#define GATE_INVALID_ARGUMENT 7

/** A handle is null, stale, forged or of the wrong kind. */
#define GATE_INVALID_HANDLE 8

/** One of the GATE_MAX_* limits was reached, or a sum overflowed. */
#define GATE_LIMIT_EXCEEDED 9

/** A fault in libgate itself. */
#define GATE_INTERNAL 10

/** A callback of yours returned a code other than 0. See gate_last_callback_code. */
#define GATE_CALLBACK_FAILED 11

/** The group has as many waiters as its `max_waiting` allows. */
#define GATE_FULL 12

/** Lock a key together with any number of other readers. */
#define GATE_READ 1

/** Lock a key alone. */
#define GATE_WRITE 2

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/** The version of the library that is loaded, such as "1.2.3". GATE_VERSION is that of this header. */
const char *gate_version(void);

/**
 * This thread's last failure in words, or "" if it has had none. Never NULL. The text is UTF-8, and
 * lasts until the next failure on this thread. Do not free it.
 */
const char *gate_last_error(void);

/**
 * Copies as many whole characters of gate_last_error as fit into `buffer`, and a NUL. Returns the
 * full length in bytes, less the NUL. `buffer` may be NULL.
 */
size_t gate_last_error_copy(char *buffer, size_t capacity);

/**
 * If this thread's last failure was GATE_CALLBACK_FAILED, what the first callback to fail returned.
 * Otherwise 0.
 */
int32_t gate_last_callback_code(void);

/**
 * A ready-made gate_interrupt, whose context is NULL or points to an `int32_t`. It ends the wait once
 * that is not 0. A signal handler may set it, or another thread with an atomic store.
 */
gate_bool gate_interrupt_on_flag(void *flag);

/** Makes a token that is not cancelled. */
gate_status gate_cancel_token_new(gate_cancel_token_t *out);

/** Ends every wait that uses the token, now or later, with GATE_CANCELLED. */
gate_status gate_cancel_token_cancel(gate_cancel_token_t token);

/** Frees the token. Waits that use it go on. */
gate_status gate_cancel_token_free(gate_cancel_token_t token);

/**
 * Sets how long a thread waits before it looks for a deadlock: 1 s by default, and GATE_FOREVER for
 * never. It applies to the whole process, and to waits that start later. When threads wait on each
 * other in a cycle, one gets GATE_DEADLOCK and the rest go on.
 */
void gate_set_deadlock_detection(uint64_t delay_ns);

/** The setting of gate_set_deadlock_detection. */
uint64_t gate_deadlock_detection(void);

/**
 * Declares detached seats that cannot be freed while this thread is blocked, such as those of its
 * event loop. Deadlock detection counts them as this thread's in each call that takes a
 * gate_wait_options. Each is the id of a permit, or what gate_run_seat, gate_write_seat or
 * gate_switch_seat gave; 0 and seats that have ended are ignored. Declaring a seat neither keeps nor
 * frees it.
 *
 * The array is not copied: keep it valid until this thread declares another, or NULL. A wait reads it
 * about every 50 ms, and other threads may change it meanwhile with atomic stores.
 */
void gate_declare_held_seats(const uint64_t *seats, size_t count);

/**
 * Ends a request with GATE_CANCELLED, unless its grant gets there first. Either way the callback is
 * called once, and its status is what counts. This never waits for it.
 *
 * GATE_INVALID_HANDLE means that the callback has run or is about to, and is harmless.
 */
gate_status gate_request_cancel(gate_request_t request);

/**
 * Like gate_request_cancel, with GATE_TIMEOUT. libgate has no thread or timer of its own, so an
 * async request is timed by calling this from yours.
 */
gate_status gate_request_time_out(gate_request_t request);

/** Makes a gate. `options` may be NULL. */
gate_status gate_new(const gate_options *options, gate_t *out);

/** Frees this handle. It does not close the gate: groups, permits and waiters go on working. */
gate_status gate_free(gate_t gate);

/** Fails all waiters and later requests with GATE_CLOSED. Those inside finish normally. */
gate_status gate_close(gate_t gate);

/**
 * Ends the present waits of every group with GATE_CANCELLED. Later requests are not affected. `count`,
 * which may be NULL, gives their number.
 */
gate_status gate_cancel_waiters(gate_t gate, size_t *count);

/** Whether gate_close has been called. */
gate_status gate_is_closed(gate_t gate, gate_bool *out);

/**
 * In a forked child, frees every seat that was taken before the fork, the forking thread's too. That
 * ends GATE_FORKED. An inherited permit keeps nobody out any more, and releasing it frees only its
 * handle. Seats taken in the child are not touched.
 */
gate_status gate_reset_after_fork(gate_t gate);

/**
 * Finds or creates the group with this name, which lives as long as the gate. Each call gives a new
 * handle to free. `options` may be NULL; one that differs from what an existing group has gives
 * GATE_INVALID_ARGUMENT. The limit may be the group's first one or its present one.
 */
gate_status gate_group_get(gate_t gate,
                           const char *name,
                           const gate_group_options *options,
                           gate_group_t *out);

/** gate_group_get for a name of `length` bytes, which may hold NULs and need not end in one. */
gate_status gate_group_get_n(gate_t gate,
                             const char *name,
                             size_t length,
                             const gate_group_options *options,
                             gate_group_t *out);

/** Frees this handle. Permits and waiters are not affected. */
gate_status gate_group_free(gate_group_t group);

/** The group's present limit, or GATE_UNLIMITED. */
gate_status gate_group_limit(gate_group_t group, int64_t *out);

/** Whether the group is reentrant. */
gate_status gate_group_is_reentrant(gate_group_t group, gate_bool *out);

/** The group's `max_waiting`, or GATE_UNLIMITED if it has none. */
gate_status gate_group_max_waiting(gate_group_t group, int64_t *out);

/**
 * Changes the limit at once, to at least 1 or to GATE_UNLIMITED. Raising it admits waiters, and
 * lowering it evicts nobody.
 */
gate_status gate_group_set_limit(gate_group_t group, int64_t limit);

/** gate_cancel_waiters for one group. */
gate_status gate_group_cancel_waiters(gate_group_t group, size_t *count);

/**
 * Whether the permit has yet to be released. It cannot fail: a null, stale or forged one gives 0. As a
 * permit's id, what gate_run_seat or gate_write_seat gave is held until that run or write ends. A run
 * that is abandoned loses its seat at once.
 */
gate_bool gate_permit_is_held(gate_permit_t permit);

/**
 * Gives the seat or lock back, from any thread. A second release, through any copy of the permit,
 * gives GATE_INVALID_HANDLE and frees nothing.
 */
gate_status gate_permit_release(gate_permit_t permit);

/**
 * Waits for a seat, which belongs to this thread: if it enters the same gate again it gets
 * GATE_DEADLOCK, unless the group is reentrant. Any thread may release it.
 *
 * A timeout of 0 only tries, and GATE_FOREVER waits as long as it takes.
 */
gate_status gate_group_enter(gate_group_t group, uint64_t timeout_ns, gate_permit_t *out);

/** gate_group_enter with a cancel token or an interrupt callback. `wait` may be NULL. */
gate_status gate_group_enter_with(gate_group_t group,
                                  const gate_wait_options *wait,
                                  gate_permit_t *out);

/** Like gate_group_enter, for a seat that has no owner. A thread may hold several. */
gate_status gate_group_acquire(gate_group_t group, uint64_t timeout_ns, gate_permit_t *out);

/** gate_group_acquire with a cancel token or an interrupt callback. `wait` may be NULL. */
gate_status gate_group_acquire_with(gate_group_t group,
                                    const gate_wait_options *wait,
                                    gate_permit_t *out);

/** The async form of gate_group_acquire. It never overtakes an earlier request of its group. */
gate_status gate_group_acquire_async(gate_group_t group,
                                     gate_permit_callback callback,
                                     void *context,
                                     gate_request_t *request);

/**
 * gate_group_enter_with for `weight` seats in one permit. The limit bounds the sum of the weights inside.
 * A weight below 1 or over the limit gives GATE_INVALID_ARGUMENT. A timeout of 0 in `wait` only tries.
 */
gate_status gate_group_enter_weighted(gate_group_t group,
                                      int64_t weight,
                                      const gate_wait_options *wait,
                                      gate_permit_t *out);

/** Like gate_group_enter_weighted, for seats that have no owner. */
gate_status gate_group_acquire_weighted(gate_group_t group,
                                        int64_t weight,
                                        const gate_wait_options *wait,
                                        gate_permit_t *out);

/** The async form of gate_group_acquire_weighted. */
gate_status gate_group_acquire_weighted_async(gate_group_t group,
                                              int64_t weight,
                                              gate_permit_callback callback,
                                              void *context,
                                              gate_request_t *request);

/**
 * A cheap first step before gate_group_acquire_async. Unlike a try, it overtakes nobody.
 *
 * Gives a seat that has no owner, or else a null permit. That says nothing about the gate: go on
 * to make the request.
 */
gate_status gate_group_acquire_uncontended(gate_group_t group, gate_permit_t *out);

/**
 * Applies the re-entry rule for an owner that is not a thread, such as a task that holds `outer`.
 *
 * Gives a nested permit if this group is reentrant and `outer` is in it, and else GATE_DEADLOCK.
 * Gives a null permit if `outer` is no seat in this gate: acquire one as usual.
 */
gate_status gate_group_reenter(gate_group_t group, gate_permit_t outer, gate_permit_t *out);

/** gate_group_reenter for an entry of this weight. One that is heavier than `outer` gives GATE_DEADLOCK. */
gate_status gate_group_reenter_weighted(gate_group_t group,
                                        int64_t weight,
                                        gate_permit_t outer,
                                        gate_permit_t *out);

/**
 * gate_group_enter_weighted for a caller that runs the switch hook itself, such as one whose hook may
 * throw. It works on every gate, and never calls `on_switch`. Until a switch that it gives has ended,
 * this thread gets GATE_DEADLOCK from that gate.
 */
gate_status gate_group_begin(gate_group_t group,
                             int64_t weight,
                             const gate_wait_options *wait,
                             gate_entry *out);

/** Like gate_group_begin, for a seat that has no owner. */
gate_status gate_group_begin_detached(gate_group_t group,
                                      int64_t weight,
                                      const gate_wait_options *wait,
                                      gate_entry *out);

/**
 * The async form of gate_group_begin_detached, for an async hook. The switch belongs to no thread: see
 * gate_group_check_reentry.
 */
gate_status gate_group_begin_async(gate_group_t group,
                                   int64_t weight,
                                   gate_entry_callback callback,
                                   void *context,
                                   gate_request_t *request);

/** Ends a switch that succeeded, and gives the seat. The rest of the group may now enter. */
gate_status gate_switch_commit(gate_switch_t pending, gate_permit_t *out);

/**
 * gate_switch_commit for an async entry. If it succeeds, it gives the seat to `callback` before it
 * returns, and before the callbacks of the requests that waited for the switch. gate_switch_commit runs
 * those first, so they would be out of order, and could block on a seat that nobody has been given yet.
 */
gate_status gate_switch_commit_then(gate_switch_t pending,
                                    gate_permit_callback callback,
                                    void *context);

/** Ends a switch that failed, and frees the seat. The next entrant tries again, with no `previous`. */
gate_status gate_switch_abort(gate_switch_t pending);

/**
 * For an async hook that is making `pending`: gives GATE_DEADLOCK if that is a switch of this group's
 * gate. Any other `pending`, also a null or ended one, gives GATE_OK.
 */
gate_status gate_group_check_reentry(gate_group_t group, gate_switch_t pending);

/**
 * Identifies the switch for gate_declare_held_seats. A null or ended switch gives 0. The result is not
 * a permit: never release it.
 */
uint64_t gate_switch_seat(gate_switch_t pending);

/**
 * Waits until nobody is inside or waiting. It keeps nobody out, so call gate_close first for a graceful
 * shutdown. A thread that is inside gets GATE_DEADLOCK. `wait` may be NULL.
 */
gate_status gate_wait_idle(gate_t gate, const gate_wait_options *wait);

/** The async form of gate_wait_idle. */
gate_status gate_wait_idle_async(gate_t gate,
                                 gate_idle_callback callback,
                                 void *context,
                                 gate_request_t *request);

/** gate_group_check_reentry for an async hook that is about to wait until this gate is idle. */
gate_status gate_check_wait_idle(gate_t gate, gate_switch_t pending);

/** Describes the gate. Pass `out->snapshot` to gate_snapshot_free afterwards. */
gate_status gate_snapshot(gate_t gate, gate_state *out);

/** Frees the memory behind a gate_state. */
gate_status gate_snapshot_free(gate_snapshot_t snapshot);

/** Gives the gate's totals. Pass `(*out)->stats` to gate_stats_free afterwards. */
gate_status gate_stats(gate_t gate, const gate_totals **out);

/** Frees the memory of a gate_totals. */
gate_status gate_stats_free(gate_stats_t stats);

/**
 * Makes a handle that owns `value`, which may be NULL. `destroy` frees it after the finalizers.
 *
 * A forked child skips the finalizers that its parent registered, but does call `destroy`. So free
 * memory there, and release what the processes share in a finalizer. If another thread had a lease
 * at the fork, the child can use and close the handle but does not finalize it.
 */
gate_status gate_handle_new(void *value, gate_destructor destroy, gate_handle_t *out);

/** Makes another strong reference, to be freed on its own. */
gate_status gate_handle_clone(gate_handle_t handle, gate_handle_t *out);

/**
 * Gives up this reference. If that finalizes the handle and a finalizer fails, the result is
 * GATE_CALLBACK_FAILED, and the reference is gone all the same.
 */
gate_status gate_handle_free(gate_handle_t handle);

/**
 * Closes the handle, and finalizes it unless a lease is out. It never waits, and does nothing the
 * second time. Gives GATE_CALLBACK_FAILED if a finalizer failed. The reference must still be freed.
 */
gate_status gate_handle_close(gate_handle_t handle);

/** Whether the handle is closed. It may still have leases out. */
gate_status gate_handle_is_closed(gate_handle_t handle, gate_bool *out);

/** A number that all references to this handle share, and that no other handle ever has. */
gate_status gate_handle_id(gate_handle_t handle, uint64_t *out);

/** Adds a finalizer, which runs before those added earlier. Gives GATE_CLOSED if the handle is. */
gate_status gate_handle_on_finalize(gate_handle_t handle,
                                    gate_value_callback finalizer,
                                    void *context,
                                    gate_destructor destroy);

/** Gives the value under a new lease, or GATE_CLOSED. */
gate_status gate_handle_lease(gate_handle_t handle, gate_view *out);

/**
 * Makes a strong reference in the form of a token, never 0, to pass as a `void *` of user data
 * through `uintptr_t`. Gives GATE_CLOSED if the handle is.
 */
gate_status gate_handle_pin(gate_handle_t handle, uint64_t *token);

/**
 * Turns a token into a reference to free. A second time gives GATE_INVALID_HANDLE. After any other
 * failure the token is still good.
 */
gate_status gate_handle_unpin(uint64_t token, gate_handle_t *out);

/** Makes a weak reference. */
gate_status gate_handle_weak(gate_handle_t handle, gate_weak_t *out);

/** Gives a strong reference to free, or a null one once the handle is closed. */
gate_status gate_weak_upgrade(gate_weak_t weak, gate_handle_t *out);

/** Frees a weak reference. */
gate_status gate_weak_free(gate_weak_t weak);

/** Gives a new strong reference to the handle that owns the leased value. */
gate_status gate_lease_handle(gate_lease_t lease, gate_handle_t *out);

/**
 * Ends the lease, from any thread. If that finalizes the handle and a finalizer fails, the result is
 * GATE_CALLBACK_FAILED, and the lease is gone all the same.
 */
gate_status gate_lease_release(gate_lease_t lease);

/** Makes an empty Once, whose factory is given at each call. `options` may be NULL. */
gate_status gate_once_new(const gate_once_options *options, gate_once_t *out);

/** Makes an empty Once with a factory of its own, for gate_once_get. `options` may be NULL. */
gate_status gate_once_new_with_factory(const gate_once_options *options,
                                       gate_factory factory,
                                       void *context,
                                       gate_destructor destroy,
                                       gate_once_t *out);

/** Frees this handle. Leases, runs and waiters are not affected. */
gate_status gate_once_free(gate_once_t once);

/**
 * gate_once_get_or_init with the Once's own factory. If it has none, and is empty with no run under
 * way, the result is GATE_INVALID_ARGUMENT.
 */
gate_status gate_once_get(gate_once_t once, const gate_wait_options *wait, gate_view *out);

/**
 * Leases the value, made by `factory` on this thread if there is none and nobody else is making it.
 * `wait`, which may be NULL, limits the wait for somebody else's run.
 *
 * A factory that fails gives GATE_CALLBACK_FAILED. One that needs its own value gets GATE_DEADLOCK.
 */
gate_status gate_once_get_or_init(gate_once_t once,
                                  gate_factory factory,
                                  void *context,
                                  const gate_wait_options *wait,
                                  gate_view *out);

/** Leases the value, or gives an empty view. It never waits. */
gate_status gate_once_peek(gate_once_t once, gate_view *out);

/** Whether there is a value. It never waits. */
gate_status gate_once_is_set(gate_once_t once, gate_bool *out);

/** Stores `value` if the Once is empty, and says whether it did. `stored` may be NULL. */
gate_status gate_once_set(gate_once_t once, gate_handle_t value, gate_bool *stored);

/** Empties it. Leases stay valid. A run under way still answers its own caller, but is not stored. */
gate_status gate_once_reset(gate_once_t once);

/**
 * A reset that also gives up on the run under way: its waiters and later callers start a new one at
 * once. The old run must still be ended. It answers its own caller, and is not stored.
 */
gate_status gate_once_abandon(gate_once_t once);

/**
 * Makes `value` stand in until gate_override_end. Overrides nest, and may end in any order. A reset
 * meanwhile empties only the override.
 */
gate_status gate_once_override(gate_once_t once, gate_handle_t value, gate_override_t *out);

/** Ends an override, which restores the earlier state. */
gate_status gate_override_end(gate_override_t scope);

/** Like gate_reset_after_fork: forgets a run that was under way at the fork. A stored value stays. */
gate_status gate_once_reset_after_fork(gate_once_t once);

/**
 * Waits until there is a result, or until it is this thread's turn to make one. The run belongs to
 * this thread, which gets GATE_DEADLOCK if it asks again meanwhile. `wait` may be NULL.
 */
gate_status gate_once_begin(gate_once_t once, const gate_wait_options *wait, gate_begun *out);

/** Like gate_once_begin, for a run that belongs to no thread. */
gate_status gate_once_begin_detached(gate_once_t once, const gate_wait_options *wait, gate_begun *out);

/** The async form of gate_once_begin_detached. */
gate_status gate_once_begin_async(gate_once_t once,
                                  gate_begun_callback callback,
                                  void *context,
                                  gate_request_t *request);

/**
 * Shields a run from the caller that was given it. Call this first, then start the factory apart from
 * that caller, and let the caller wait on this request. Cancelling it leaves the run alone.
 *
 * `begun` has the run's value or failure. If the run is abandoned, the request goes on as
 * gate_once_begin_async, and so may give a new run. If it is aborted, the status is GATE_CANCELLED.
 */
gate_status gate_run_follow_async(gate_run_t run,
                                  gate_begun_callback callback,
                                  void *context,
                                  gate_request_t *request);

/**
 * For an async factory that is part of `run`: gives GATE_DEADLOCK if asking this Once would wait for
 * that very run. Any other `run`, also a null or ended one, gives GATE_OK.
 */
gate_status gate_once_check_reentry(gate_once_t once, gate_run_t run);

/**
 * Identifies the run for gate_declare_held_seats. A null or ended run gives 0. The result is not a
 * permit: never release it.
 */
uint64_t gate_run_seat(gate_run_t run);

/**
 * Ends the run with a value. `out`, which may be NULL, leases the value that its caller should use:
 * this one, unless gate_once_set stored another meanwhile. If the call fails, the run goes on.
 */
gate_status gate_run_commit(gate_run_t run, gate_handle_t value, gate_view *out);

/**
 * Ends the run with a failure: a `code` other than 0, and a `detail` such as an exception, which may
 * be null. They are stored under `cache_errors`, and go to the waiters under `share_errors`.
 * Otherwise one waiter tries again.
 */
gate_status gate_run_fail(gate_run_t run, int32_t code, gate_handle_t detail);

/** Ends a run that was cancelled or interrupted. Nothing is stored, and one waiter takes over. */
gate_status gate_run_abort(gate_run_t run);

/** Makes an empty map, whose factories are given at each call. `options` may be NULL. */
gate_status gate_once_map_new(const gate_once_options *options, gate_once_map_t *out);

/** Makes an empty map with a factory of its own, for gate_once_map_get. `options` may be NULL. */
gate_status gate_once_map_new_with_factory(const gate_once_options *options,
                                           gate_keyed_factory factory,
                                           void *context,
                                           gate_destructor destroy,
                                           gate_once_map_t *out);

/** Frees this handle. Leases, runs, waiters and the Onces of its keys are not affected. */
gate_status gate_once_map_free(gate_once_map_t map);

/** gate_once_get for one key, with the map's own factory. */
gate_status gate_once_map_get(gate_once_map_t map,
                              gate_key key,
                              const gate_wait_options *wait,
                              gate_view *out);

/** gate_once_get_or_init for one key. */
gate_status gate_once_map_get_or_init(gate_once_map_t map,
                                      gate_key key,
                                      gate_keyed_factory factory,
                                      void *context,
                                      const gate_wait_options *wait,
                                      gate_view *out);

/**
 * Gives the Once of a key, for every gate_once_* function. It has no factory of its own. The key
 * counts as in use until that handle is freed and its runs and requests have ended.
 */
gate_status gate_once_map_once(gate_once_map_t map, gate_key key, gate_once_t *out);

/**
 * gate_once_map_once for a key of your own type, with your own hash and equality. The map takes the
 * key over: `destroy` is called when it leaves the map, or at once if it was not needed.
 *
 * `equals` runs on this thread, only against keys that came through this function with the same
 * hash.
 */
gate_status gate_once_map_once_by(gate_once_map_t map,
                                  uint64_t hash,
                                  void *key,
                                  gate_equals equals,
                                  gate_destructor destroy,
                                  gate_once_t *out);

/** gate_once_peek for one key. It creates no key. */
gate_status gate_once_map_peek(gate_once_map_t map, gate_key key, gate_view *out);

/** gate_once_map_peek for the keys of gate_once_map_once_by. This one only borrows the key. */
gate_status gate_once_map_peek_by(gate_once_map_t map,
                                  uint64_t hash,
                                  void *key,
                                  gate_equals equals,
                                  gate_view *out);

/** gate_once_reset for one key. */
gate_status gate_once_map_reset(gate_once_map_t map, gate_key key);

/** gate_once_abandon for one key. */
gate_status gate_once_map_abandon(gate_once_map_t map, gate_key key);

/** Resets every key. */
gate_status gate_once_map_clear(gate_once_map_t map);

/** The number of keys that hold a result or are in use. */
gate_status gate_once_map_len(gate_once_map_t map, size_t *out);

/** Like gate_once_reset_after_fork, for every key. */
gate_status gate_once_map_reset_after_fork(gate_once_map_t map);

/** Makes an empty registry. */
gate_status gate_registry_new(gate_registry_t *out);

/** Frees the registry. Once its cursors are freed too, its members' callbacks are cancelled. */
gate_status gate_registry_free(gate_registry_t registry);

/**
 * Adds a handle, which leaves by itself when it is closed. `on_finalize` then runs once, as the last
 * step of its finalization. Adding a member again gives the id it has, and drops the new callback.
 *
 * `on_finalize` and `membership` may be NULL. Gives GATE_CLOSED if the handle is.
 */
gate_status gate_registry_add(gate_registry_t registry,
                              gate_handle_t handle,
                              gate_member_callback on_finalize,
                              void *context,
                              gate_destructor destroy,
                              uint64_t *membership);

/** Removes a handle and cancels its callback. `was_member` may be NULL. */
gate_status gate_registry_remove(gate_registry_t registry, gate_handle_t handle, gate_bool *was_member);

/** Whether a handle is a member. */
gate_status gate_registry_contains(gate_registry_t registry, gate_handle_t handle, gate_bool *out);

/** The number of members. */
gate_status gate_registry_len(gate_registry_t registry, size_t *out);

/**
 * Calls `visit` with each member's value, in order of joining and under a lease. Members may join
 * and leave meanwhile. A failing visit does not stop the rest, and gives GATE_CALLBACK_FAILED.
 */
gate_status gate_registry_broadcast(gate_registry_t registry, gate_value_callback visit, void *context);

/** Starts a walk over those who are members now, in order of joining. */
gate_status gate_registry_iterate(gate_registry_t registry, gate_cursor_t *out);

/**
 * Leases the next one that is still a member, or gives an empty view at the end. A call that fails
 * skips nobody.
 */
gate_status gate_cursor_next(gate_cursor_t cursor, gate_view *out);

/** Frees a cursor, at the end of its walk or before. */
gate_status gate_cursor_free(gate_cursor_t cursor);

/**
 * Frees this handle. Leases, writes and waiters are not affected, and subscriptions must still be
 * cancelled.
 */
gate_status gate_property_free(gate_property_t property);

/** How many writes there have been. To miss none, read this before the value. */
gate_status gate_property_version(gate_property_t property, uint64_t *out);

/**
 * Waits until the version is not `version`, and gives the one it then has. Gives GATE_FROZEN if the
 * property is or becomes frozen at `version`. `wait` and `changed` may be NULL.
 */
gate_status gate_property_wait_changed(gate_property_t property,
                                       uint64_t version,
                                       const gate_wait_options *wait,
                                       uint64_t *changed);

/** The async form of gate_property_wait_changed. */
gate_status gate_property_wait_changed_async(gate_property_t property,
                                             uint64_t version,
                                             gate_version_callback callback,
                                             void *context,
                                             gate_request_t *request);

/**
 * Makes every later write fail with GATE_FROZEN. It waits for a write under way, and does nothing
 * the second time.
 */
gate_status gate_property_freeze(gate_property_t property, const gate_wait_options *wait);

/** Whether the property is frozen. */
gate_status gate_property_is_frozen(gate_property_t property, gate_bool *out);

/**
 * Ends a subscription and frees its handle. It is safe anywhere and never waits: a call under way
 * may finish, and the context is destroyed after it.
 */
gate_status gate_subscription_cancel(gate_subscription_t subscription);

/** Like gate_reset_after_fork: forgets a write that was under way at the fork. The value stays. */
gate_status gate_property_reset_after_fork(gate_property_t property);

/** Makes a property that holds a 64-bit integer. `name` is used in messages, and may be NULL. */
gate_status gate_property_new_int(const char *name, int64_t value, gate_property_t *out);

/** The value. It never waits. */
gate_status gate_property_get_int(gate_property_t property, int64_t *out);

/** Replaces the value. */
gate_status gate_property_set_int(gate_property_t property,
                                  int64_t value,
                                  const gate_wait_options *wait);

/** Replaces the value, and gives the old one. */
gate_status gate_property_swap_int(gate_property_t property,
                                   int64_t value,
                                   const gate_wait_options *wait,
                                   int64_t *old);

/** Replaces the value if it `== expected`, and says whether it did. */
gate_status gate_property_compare_and_set_int(gate_property_t property,
                                              int64_t expected,
                                              int64_t value,
                                              const gate_wait_options *wait,
                                              gate_bool *stored);

/** Adds to the value. An overflow gives GATE_LIMIT_EXCEEDED and changes nothing. `sum` may be NULL. */
gate_status gate_property_add_int(gate_property_t property,
                                  int64_t amount,
                                  const gate_wait_options *wait,
                                  int64_t *sum);

/**
 * Replaces the value with what `change` makes of it. That runs once, with other writers held off.
 * `updated`, which may be NULL, gives the new value.
 */
gate_status gate_property_update_int(gate_property_t property,
                                     gate_int_update change,
                                     void *context,
                                     const gate_wait_options *wait,
                                     int64_t *updated);

/** Calls `subscriber` with the new value of each later write. */
gate_status gate_property_subscribe_int(gate_property_t property,
                                        gate_int_subscriber subscriber,
                                        void *context,
                                        gate_destructor destroy,
                                        gate_subscription_t *out);

/** gate_property_subscribe_int with `options`, which may be NULL. */
gate_status gate_property_subscribe_int_with(gate_property_t property,
                                             const gate_subscribe_options *options,
                                             gate_int_subscriber subscriber,
                                             void *context,
                                             gate_destructor destroy,
                                             gate_subscription_t *out);

/** Makes a property that holds a double. `name` is used in messages, and may be NULL. */
gate_status gate_property_new_double(const char *name, double value, gate_property_t *out);

/** The value. It never waits. */
gate_status gate_property_get_double(gate_property_t property, double *out);

/** Replaces the value. */
gate_status gate_property_set_double(gate_property_t property,
                                     double value,
                                     const gate_wait_options *wait);

/** Replaces the value, and gives the old one. */
gate_status gate_property_swap_double(gate_property_t property,
                                      double value,
                                      const gate_wait_options *wait,
                                      double *old);

/**
 * Replaces the value if it `== expected` or has the same bits, and says whether it did. So a NaN that
 * was read from the property matches.
 */
gate_status gate_property_compare_and_set_double(gate_property_t property,
                                                 double expected,
                                                 double value,
                                                 const gate_wait_options *wait,
                                                 gate_bool *stored);

/** Adds to the value. An overflow gives GATE_LIMIT_EXCEEDED and changes nothing. `sum` may be NULL. */
gate_status gate_property_add_double(gate_property_t property,
                                     double amount,
                                     const gate_wait_options *wait,
                                     double *sum);

/**
 * Replaces the value with what `change` makes of it. That runs once, with other writers held off.
 * `updated`, which may be NULL, gives the new value.
 */
gate_status gate_property_update_double(gate_property_t property,
                                        gate_double_update change,
                                        void *context,
                                        const gate_wait_options *wait,
                                        double *updated);

/** Calls `subscriber` with the new value of each later write. */
gate_status gate_property_subscribe_double(gate_property_t property,
                                           gate_double_subscriber subscriber,
                                           void *context,
                                           gate_destructor destroy,
                                           gate_subscription_t *out);

/** gate_property_subscribe_double with `options`, which may be NULL. */
gate_status gate_property_subscribe_double_with(gate_property_t property,
                                                const gate_subscribe_options *options,
                                                gate_double_subscriber subscriber,
                                                void *context,
                                                gate_destructor destroy,
                                                gate_subscription_t *out);

/** Makes a property that holds a handle's value. `name` is used in messages, and may be NULL. */
gate_status gate_property_new_object(const char *name, gate_handle_t value, gate_property_t *out);

/** Leases the value, which stays valid however it is replaced. It never waits. */
gate_status gate_property_get_object(gate_property_t property, gate_view *out);

/** Replaces the value. */
gate_status gate_property_set_object(gate_property_t property,
                                     gate_handle_t value,
                                     const gate_wait_options *wait);

/** Replaces the value, and leases the old one. */
gate_status gate_property_swap_object(gate_property_t property,
                                      gate_handle_t value,
                                      const gate_wait_options *wait,
                                      gate_view *old);

/** Replaces the value if it is the pointer `expected`, and says whether it did. */
gate_status gate_property_compare_and_set_object(gate_property_t property,
                                                 const void *expected,
                                                 gate_handle_t value,
                                                 const gate_wait_options *wait,
                                                 gate_bool *stored);

/**
 * Replaces the value if `equals` finds it equal to `expected`, and says whether it did. Other writers
 * are not held off while it compares, so it is asked again if one of them gets in first.
 *
 * If `expected` is not NULL and is the very pointer that is stored, it matches without a comparison.
 */
gate_status gate_property_compare_and_set_object_by(gate_property_t property,
                                                    void *expected,
                                                    gate_equals equals,
                                                    gate_handle_t value,
                                                    const gate_wait_options *wait,
                                                    gate_bool *stored);

/**
 * Replaces the value with what `change` makes of it. That runs once, with other writers held off.
 * `updated`, which may be NULL, leases the new value.
 */
gate_status gate_property_update_object(gate_property_t property,
                                        gate_object_update change,
                                        void *context,
                                        const gate_wait_options *wait,
                                        gate_view *updated);

/** Calls `subscriber` with the new value of each later write. */
gate_status gate_property_subscribe_object(gate_property_t property,
                                           gate_object_subscriber subscriber,
                                           void *context,
                                           gate_destructor destroy,
                                           gate_subscription_t *out);

/** gate_property_subscribe_object with `options`, which may be NULL. */
gate_status gate_property_subscribe_object_with(gate_property_t property,
                                                const gate_subscribe_options *options,
                                                gate_object_subscriber subscriber,
                                                void *context,
                                                gate_destructor destroy,
                                                gate_subscription_t *out);

/** Waits for the right to write, which belongs to this thread. `wait` may be NULL. */
gate_status gate_property_write(gate_property_t property,
                                const gate_wait_options *wait,
                                gate_write_t *out);

/** The async form of gate_property_write, for a right that belongs to no thread. */
gate_status gate_property_write_async(gate_property_t property,
                                      gate_write_callback callback,
                                      void *context,
                                      gate_request_t *request);

/**
 * For an async update that holds `write`: gives GATE_DEADLOCK if writing to this property would wait
 * for that very write. Any other `write`, also a null or ended one, gives GATE_OK.
 */
gate_status gate_property_check_reentry(gate_property_t property, gate_write_t write);

/**
 * Identifies the write for gate_declare_held_seats. A null or ended write gives 0. The result is not
 * a permit: never release it.
 */
uint64_t gate_write_seat(gate_write_t write);

/** Ends a write by storing an integer. */
gate_status gate_write_commit_int(gate_write_t write, int64_t value);

/** Ends a write by storing a double. */
gate_status gate_write_commit_double(gate_write_t write, double value);

/** Ends a write by storing a handle's value. */
gate_status gate_write_commit_object(gate_write_t write, gate_handle_t value);

/** Ends a write as gate_property_add_int does. An overflow ends it too. */
gate_status gate_write_add_int(gate_write_t write, int64_t amount, int64_t *sum);

/** Ends a write as gate_property_add_double does. An overflow ends it too. */
gate_status gate_write_add_double(gate_write_t write, double amount, double *sum);

/** Ends a write by freezing the property as it is. */
gate_status gate_write_freeze(gate_write_t write);

/** Ends a write and changes nothing. */
gate_status gate_write_abort(gate_write_t write);

/** Makes a keyed lock. `options` may be NULL. */
gate_status gate_keyed_lock_new(const gate_options *options, gate_keyed_lock_t *out);

/** Frees this handle. Permits and waiters are not affected. */
gate_status gate_keyed_lock_free(gate_keyed_lock_t lock);

/** The number of keys held or awaited. */
gate_status gate_keyed_lock_len(gate_keyed_lock_t lock, size_t *out);

/**
 * Locks a key for this thread, which gets GATE_DEADLOCK if it locks that key again, even to read it
 * twice, unless the lock is reentrant. Unlock with gate_permit_release. `wait` may be NULL.
 */
gate_status gate_keyed_lock_enter(gate_keyed_lock_t lock,
                                  gate_key key,
                                  gate_access access,
                                  const gate_wait_options *wait,
                                  gate_permit_t *out);

/** Like gate_keyed_lock_enter, for a lock that has no owner. */
gate_status gate_keyed_lock_acquire(gate_keyed_lock_t lock,
                                    gate_key key,
                                    gate_access access,
                                    const gate_wait_options *wait,
                                    gate_permit_t *out);

/** The async form of gate_keyed_lock_acquire. The key is copied. */
gate_status gate_keyed_lock_acquire_async(gate_keyed_lock_t lock,
                                          gate_key key,
                                          gate_access access,
                                          gate_permit_callback callback,
                                          void *context,
                                          gate_request_t *request);

/**
 * A cheap first step before gate_keyed_lock_acquire_async, as gate_group_acquire_uncontended is
 * for a group. Gives a lock that has no owner, or else a null permit: go on to make the request.
 */
gate_status gate_keyed_lock_acquire_uncontended(gate_keyed_lock_t lock,
                                                gate_key key,
                                                gate_access access,
                                                gate_permit_t *out);

/**
 * For an owner that is not a thread: gives GATE_DEADLOCK if `outer`, which it holds, is a lock on
 * this key. Any other `outer` gives GATE_OK.
 */
gate_status gate_keyed_lock_check_reentry(gate_keyed_lock_t lock,
                                          gate_key key,
                                          gate_access access,
                                          gate_permit_t outer);

/**
 * gate_group_reenter for a key. It gives a nested permit if the lock is reentrant and `outer` allows
 * this access, and else GATE_DEADLOCK. It gives a null permit if `outer` is no lock on this key.
 */
gate_status gate_keyed_lock_reenter(gate_keyed_lock_t lock,
                                    gate_key key,
                                    gate_access access,
                                    gate_permit_t outer,
                                    gate_permit_t *out);

/**
 * gate_keyed_lock_enter for `count` keys, as one permit. It locks all of them or none, and such calls
 * never deadlock each other. Repeated keys count once. `keys` may be NULL if `count` is 0.
 */
gate_status gate_keyed_lock_enter_all(gate_keyed_lock_t lock,
                                      const gate_key *keys,
                                      size_t count,
                                      gate_access access,
                                      const gate_wait_options *wait,
                                      gate_permit_t *out);

/** Like gate_keyed_lock_enter_all, for locks that have no owner. */
gate_status gate_keyed_lock_acquire_all(gate_keyed_lock_t lock,
                                        const gate_key *keys,
                                        size_t count,
                                        gate_access access,
                                        const gate_wait_options *wait,
                                        gate_permit_t *out);

/**
 * gate_keyed_lock_acquire_all for an owner that is not a thread, and holds the `outer_count` permits in
 * `outers`. A key that one of them locks is treated as by gate_keyed_lock_reenter, before any waiting.
 */
gate_status gate_keyed_lock_acquire_all_inside(gate_keyed_lock_t lock,
                                               const gate_key *keys,
                                               size_t count,
                                               gate_access access,
                                               const gate_permit_t *outers,
                                               size_t outer_count,
                                               const gate_wait_options *wait,
                                               gate_permit_t *out);

/** The async form of gate_keyed_lock_acquire_all. The keys are copied. */
gate_status gate_keyed_lock_acquire_all_async(gate_keyed_lock_t lock,
                                              const gate_key *keys,
                                              size_t count,
                                              gate_access access,
                                              gate_permit_callback callback,
                                              void *context,
                                              gate_request_t *request);

/** Like gate_reset_after_fork, for every key. */
gate_status gate_keyed_lock_reset_after_fork(gate_keyed_lock_t lock);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

/** Initializers for the option structs. */
#define GATE_OPTIONS_INIT {sizeof(gate_options), NULL, GATE_DEFAULT_PATIENCE_NS, NULL, NULL, NULL, 0, 0}
#define GATE_GROUP_OPTIONS_INIT {sizeof(gate_group_options), GATE_AS_IS, GATE_AS_IS, 0, 0}
#define GATE_ONCE_OPTIONS_INIT {sizeof(gate_once_options), NULL, 0, 0, 0, 0}
#define GATE_SUBSCRIBE_OPTIONS_INIT {sizeof(gate_subscribe_options), 0}
#define GATE_WAIT_OPTIONS_INIT {sizeof(gate_wait_options), GATE_FOREVER, {0}, NULL, NULL}

/** A signed integer as a key. */
static inline gate_key gate_key_int(int64_t integer) {
  gate_key key = {GATE_KEY_INT, integer, NULL, 0};
  return key;
}

/** An unsigned integer as a key. */
static inline gate_key gate_key_uint(uint64_t integer) {
  gate_key key = {GATE_KEY_UINT, 0, NULL, 0};
  memcpy(&key.integer, &integer, sizeof integer);
  return key;
}

/** `length` bytes as a key, which borrows them. They may hold NULs. */
static inline gate_key gate_key_string_n(const char *text, size_t length) {
  gate_key key = {GATE_KEY_STRING, 0, text, length};
  return key;
}

/** A string that ends in a NUL as a key, which borrows it. */
static inline gate_key gate_key_string(const char *text) {
  return gate_key_string_n(text, text ? strlen(text) : 0);
}

#endif  /* GATE_H */
