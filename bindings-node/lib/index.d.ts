/// <reference lib="esnext.disposable" />

// Times are in milliseconds. A generator function is refused as a callback, with a `TypeError`.

export type ErrorCode =
  | 'ERR_GATE_TIMEOUT'
  | 'ERR_GATE_CANCELLED'
  | 'ERR_GATE_CLOSED'
  | 'ERR_GATE_FULL'
  | 'ERR_GATE_DEADLOCK'
  | 'ERR_GATE_FROZEN'
  | 'ERR_GATE_INVALID_HANDLE'
  | 'ERR_GATE_LIMIT_EXCEEDED'
  | 'ERR_GATE_INTERNAL'

/**
 * A failure of one of the tools. A bad argument is a `TypeError` or `RangeError` instead, with the
 * code `ERR_GATE_INVALID_ARGUMENT`, and an abort rejects with the signal's reason.
 */
export class GateError extends Error {
  private constructor()
  readonly code: ErrorCode
}

export interface SyncOptions {
  /**
   * How long to wait; the default is forever. It never limits your own function. 0 gives up at once,
   * though in an async call it still counts as a wait, and can get Full.
   */
  timeout?: number | undefined
}

export interface WaitOptions extends SyncOptions {
  /** Ends the wait with the signal's reason. It does not stop a function that has started. */
  signal?: AbortSignal | undefined
}

export interface WeightOption {
  /**
   * How many seats the request takes: an integer from 1, the default, up to the group's limit. A heavy
   * waiter is not starved by light ones. A nested scope may not be heavier than the one it is inside.
   */
  weight?: number | undefined
}

export interface NameOption {
  /** A name to use in messages. It shares nothing: see `shared`. */
  name?: string | undefined
}

export interface AdmissionOptions {
  /** How long the oldest waiter lets others go first. The default is 1; 0 gives the exact order. */
  patience?: number | undefined
  /**
   * Makes a `run` inside a `run` fail with Deadlock, or nest if the group is reentrant. Work that is
   * started inside and not awaited counts as inside too, unless `runDetached` starts it, so the
   * default is false.
   */
  detectReentry?: boolean | undefined
}

export interface GateOptions extends AdmissionOptions {
  /**
   * Called with the names of two groups whenever the next to enter is not of the group last switched
   * to. It runs as part of that entrant's call, while nobody is inside, and all others wait for it.
   * `previous` is `null` at first, and after a switch that failed.
   *
   * Its error goes to that entrant alone, and the next tries again. It may be async, but a synchronous
   * call that would have to run it then throws a `TypeError`. If it enters its own gate, or waits for it
   * to be idle, it gets Deadlock. For a shared gate, every thread that enters gives its own.
   *
   * @example
   * const gpu = new Gate({ patience: 5000, onSwitch: async (previous, next) => {
   *   if (previous !== null) await unload(previous)
   *   await load(next)
   * } })
   */
  onSwitch?: ((previous: string | null, next: string) => unknown) | undefined
}

export interface KeyedLockOptions extends AdmissionOptions {
  /**
   * Whether a scope may nest a read in a read, and either in a write, of the same key. A write in a
   * read is still a Deadlock. It also makes `detectReentry` true by default, so that `run` nests too.
   */
  reentrant?: boolean | undefined
}

export interface GroupOptions {
  /**
   * How many requests may wait, at least 1. One more fails at once with `ERR_GATE_FULL`. `null` and
   * `Infinity` mean any number, which is the default.
   */
  maxWaiting?: number | null | undefined
  /** The most weight that may be inside. `null` and `Infinity` mean any number, which is the default. */
  limit?: number | null | undefined
  /**
   * Whether a scope may nest in this group, on the same seat. Of several scopes that one starts at
   * once, one at a time has its seat, and the others wait for that or another. The default is false.
   */
  reentrant?: boolean | undefined
}

/** One seat. If it is collected unreleased, the seat is returned with a warning. */
export interface Permit extends Disposable {
  /** Gives the seat back. Later calls do nothing. */
  release(): void
}

/**
 * The ways to get a seat. A wait that fails leaves no trace. It can fail with Timeout, Deadlock or its
 * signal's reason, and in a gate also with Closed, Full, Cancelled or the error of `onSwitch`.
 */
export interface Entry<Extra = {}> {
  /** Waits for a seat, and holds it until `task` settles. With no wait, `task` starts at once. */
  run<R>(task: () => R, options?: WaitOptions & Extra): Promise<Awaited<R>>
  /**
   * Blocks the thread for a seat, and holds it while `task` runs, or until the promise it returns
   * settles. A `runSync` on the same gate or key that `task` calls is a Deadlock, or nests if the group
   * or KeyedLock is reentrant.
   */
  runSync<R>(task: () => R, options?: SyncOptions & Extra): R
  /** Waits for a seat that you release. */
  acquire(options?: WaitOptions & Extra): Promise<Permit>
  /** Blocks the thread for a seat that you release. */
  acquireSync(options?: SyncOptions & Extra): Permit
  /** Gives a seat only if that takes no waiting. */
  tryAcquire(options?: Extra): Permit | null
}

/** One group of a gate. */
export interface Group extends Entry<WeightOption> {
  readonly name: string
  /** The present limit, which `setLimit` may have changed in any thread. */
  readonly limit: number | null
  readonly maxWaiting: number | null
  readonly reentrant: boolean
  /**
   * Changes the limit at once, or with `null` or `Infinity` removes it. Raising it admits waiters, and
   * lowering it evicts nobody. A waiter that has become too heavy enters alone.
   */
  setLimit(limit: number | null): void
}

/** A group's totals, which only rise. */
export interface GroupStats {
  /** How many requests had to queue, however they ended. */
  waits: number
  /** How long those waited, in all. */
  waited: number
  /** How many of them ran out of their `timeout`, or were ended by `AbortSignal.timeout`. */
  timeouts: number
  /** How many requests failed with Full. */
  rejected: number
}

export interface Stats {
  /** How often the group has changed, the first entry included. A failed `onSwitch` does not count. */
  switches: number
  /** By name. */
  groups: Record<string, GroupStats>
}

export interface GroupSnapshot {
  name: string
  limit: number | null
  waiting: number
  /** How long its oldest waiter has waited, or 0. */
  longestWait: number
}

export interface Snapshot {
  /** The name of the group inside, or `null` when the gate is idle. */
  active: string | null
  /** The sum of the weights of those inside. */
  inside: number
  waiting: number
  closed: boolean
  /** In order of creation. */
  groups: GroupSnapshot[]
}

/** Admits one group at a time, each up to its own limit, and starves none. */
export class Gate {
  constructor(options?: GateOptions & NameOption)
  /** The one gate of this name in the process. An option that differs from what it has is an error. */
  static shared(name: string, options?: GateOptions): Gate
  /**
   * Frees a shared name in every thread, and says whether it was in use. The next `shared` makes a new
   * object. Those who have the old one can go on using it, and share nothing with the new.
   */
  static forgetShared(name: string): boolean
  readonly name: string | undefined
  readonly patience: number
  readonly closed: boolean
  /**
   * Finds or creates a group. An option that differs from what it has is an error, except that `limit`
   * may be its first limit or its present one.
   */
  group(name: string, options?: GroupOptions): Group
  /** Fails all waiters and later requests with Closed. Those inside finish normally. */
  close(): void
  /** Who is inside and who waits, in all threads. */
  snapshot(): Snapshot
  /** Totals since the gate was made, in all threads. */
  stats(): Stats
  /**
   * Ends the present waits for a seat with `ERR_GATE_CANCELLED`, and returns their number. Those inside
   * and later requests are not affected. Given one of its groups, or the name of one, it ends only those.
   */
  cancelWaiters(group?: Group | string): number
  /**
   * Resolves once nobody is inside or waiting. It keeps nobody out, so for a shutdown call `close` first.
   * It can fail with Timeout or the signal's reason. It gets Deadlock inside `onSwitch`, and with
   * `detectReentry` inside a scope of this gate.
   *
   * @example
   * gate.close()
   * await gate.waitIdle({ timeout: 30_000 })
   */
  waitIdle(options?: WaitOptions): Promise<void>
  /** A `waitIdle` that blocks the thread. It gets Deadlock if this thread holds a seat in the gate. */
  waitIdleSync(options?: SyncOptions): void
}

/** `1` and `1n` are one key, and `'1'` is another. */
export type Key = string | number | bigint

/** A reader/writer lock for each key. A key that nobody holds or awaits takes no memory. */
export class KeyedLock {
  constructor(options?: KeyedLockOptions & NameOption)
  /** The one KeyedLock of this name in the process. */
  static shared(name: string, options?: KeyedLockOptions): KeyedLock
  /** As `Gate.forgetShared`. */
  static forgetShared(name: string): boolean
  readonly name: string | undefined
  readonly reentrant: boolean
  /** The number of keys held or awaited. */
  readonly size: number
  /** The ways to lock `key` together with other readers. This call locks nothing. */
  read(key: Key): Entry
  /** Short for `read(key).run(task, options)`. */
  read<R>(key: Key, task: () => R, options?: WaitOptions): Promise<Awaited<R>>
  /** The ways to lock `key` alone. This call locks nothing. */
  write(key: Key): Entry
  /** Short for `write(key).run(task, options)`. */
  write<R>(key: Key, task: () => R, options?: WaitOptions): Promise<Awaited<R>>
  /** As `writeAll`, for reading. */
  readAll(keys: Iterable<Key> & object): Entry
  /** Short for `readAll(keys).run(task, options)`. */
  readAll<R>(
    keys: Iterable<Key> & object,
    task: () => R,
    options?: WaitOptions,
  ): Promise<Awaited<R>>
  /**
   * The ways to lock all of `keys` for writing, or none if the wait fails. Such calls never deadlock
   * each other, in whatever order they list their keys. A repeated key counts once.
   *
   * @example
   * await accounts.writeAll([from, to], () => transfer(from, to), { timeout: 1000 })
   */
  writeAll(keys: Iterable<Key> & object): Entry
  /** Short for `writeAll(keys).run(task, options)`. */
  writeAll<R>(
    keys: Iterable<Key> & object,
    task: () => R,
    options?: WaitOptions,
  ): Promise<Awaited<R>>
}

export interface OnceOptions {
  /**
   * Whether a factory's error is given to every caller until a reset. By default one waiter tries
   * again. An `AbortError`, or the reason of the call's own signal, is never cached.
   */
  cacheErrors?: boolean | undefined
  /**
   * Whether those who are waiting for a run get its error too. It is not kept, so the next call tries
   * afresh. An error that `cacheErrors` would not cache is not shared either.
   */
  shareErrors?: boolean | undefined
  /**
   * Whether the `timeout` and `signal` of a `get` also end its wait for the async run that it started.
   * The run goes on, and its value is stored for later callers. By default that caller always waits
   * for its own factory. On a shared Once, it gets a clone of that factory's error.
   */
  shield?: boolean | undefined
  /**
   * How long a value, or a cached error, is kept after it is stored: a whole number of milliseconds, up
   * to 100 years. 0 shares a run among concurrent callers and keeps nothing. The default is forever.
   */
  ttl?: number | undefined
}

export type Factory<T, Args extends unknown[] = []> = (...args: Args) => T | PromiseLike<T>

/** A value that stands in for a Once's own. */
export interface Override extends Disposable {
  /** Brings back the earlier state. Later calls do nothing. */
  restore(): void
}

/** A value made by one run of a factory, however many ask for it. */
export class Once<T = unknown> {
  constructor(factory?: Factory<T>, options?: OnceOptions & NameOption)
  constructor(options: OnceOptions & NameOption)
  /**
   * The one Once of this name in the process. Each caller brings its own factory, and gets its own
   * structured clone of the value.
   */
  static shared<T = unknown>(name: string, factory?: Factory<T>, options?: OnceOptions): Once<T>
  static shared<T = unknown>(name: string, options: OnceOptions): Once<T>
  /** As `Gate.forgetShared`. */
  static forgetShared(name: string): boolean
  readonly name: string | undefined
  readonly isSet: boolean
  /** The value, made if need be. A factory that needs its own value gets Deadlock. */
  get(options?: WaitOptions): Promise<T>
  get(factory: Factory<T> | undefined, options?: WaitOptions): Promise<T>
  /** Blocks the thread while another makes the value. The factory must not be async. */
  getSync(options?: SyncOptions): T
  getSync(factory: (() => T) | undefined, options?: SyncOptions): T
  /** The value, if there is one. It never waits. */
  peek(): T | undefined
  /** Stores `value` if the Once is empty, and says whether it did. */
  set(value: T): boolean
  /** Empties it. A run under way still answers its own caller, but is not stored. */
  reset(): void
  /**
   * A `reset` that also gives up on the run under way: its waiters and later callers start a new one at
   * once. The old factory is not stopped, so this is the one way that two can overlap.
   */
  abandon(): void
  /** Makes `value` stand in, for every caller, until it is restored. Overrides nest. */
  override(value: T): Override
  /** Makes `value` stand in until `body` returns, or until the promise it returns settles. */
  override<R>(value: T, body: () => R): R
}

/** A Once for each key. Keys are compared as in a `Map`; a failed or reset one takes no memory. */
export class OnceMap<K = unknown, T = unknown> {
  constructor(factory?: Factory<T, [key: K]>, options?: OnceOptions & NameOption)
  constructor(options: OnceOptions & NameOption)
  readonly name: string | undefined
  /** The number of keys that hold a result or are in use. */
  readonly size: number
  get(key: K, options?: WaitOptions): Promise<T>
  get(key: K, factory: Factory<T, [key: K]> | undefined, options?: WaitOptions): Promise<T>
  getSync(key: K, options?: SyncOptions): T
  getSync(key: K, factory: ((key: K) => T) | undefined, options?: SyncOptions): T
  peek(key: K): T | undefined
  isSet(key: K): boolean
  set(key: K, value: T): boolean
  reset(key: K): void
  /** As `Once.abandon`, for one key. */
  abandon(key: K): void
  /** As `Once.override`, for one key. */
  override(key: K, value: T): Override
  override<R>(key: K, value: T, body: () => R): R
  /** Resets every key. */
  clear(): void
}

/** Holds a handle's finalization off. */
export interface Lease<T> extends Disposable, AsyncDisposable {
  /** Reading it after the release fails with Closed. */
  readonly value: T
  /** Ends the lease, which may finalize the handle. Later calls do nothing. */
  release(): void
  /** A `release` that awaits the finalizers it sets off, and rejects with their errors. */
  releaseAsync(): Promise<void>
}

export interface WeakHandle<T> {
  /** The handle, until it is closed or collected and never after. */
  upgrade(): Handle<T> | null
}

/**
 * Owns a value, and finalizes it once it is closed and its last lease has ended. Being collected
 * closes it too, unless the value or a finalizer refers to the handle.
 */
export class Handle<T = unknown> implements Disposable, AsyncDisposable {
  constructor(value: T)
  /** Redeems a token of `pin`: once, and in the thread that made it. */
  static unpin<T = unknown>(token: number): Handle<T>
  /** No other handle of the process has had it, or will. */
  readonly id: number
  readonly closed: boolean
  /**
   * Adds a finalizer, which may be async. They run newest first, each after the one before has ended,
   * and their errors come in one `AggregateError`.
   */
  onFinalize(finalizer: (value: T) => void): void
  /** Fails with Closed once the handle is. */
  lease(): Lease<T>
  /** Holds a lease until `body` returns, or until the promise it returns settles. */
  lease<R>(body: (value: T) => R): R
  /** An integer that keeps the handle alive until it is redeemed. */
  pin(): number
  weak(): WeakHandle<T>
  /**
   * Finalizes it now, or leaves that to its last lease. It never waits; later calls do nothing. From
   * the first async finalizer on, they go on after it has returned, and their errors are a warning.
   */
  close(): void
  /**
   * A `close` that awaits the finalizers, and rejects with their errors. A later call waits for those
   * still under way. It does not wait for leases: the last of them finalizes the handle.
   */
  closeAsync(): Promise<void>
  [Symbol.dispose](): void
  [Symbol.asyncDispose](): Promise<void>
}

/** Reaches every live member without keeping any alive. A `Handle` also leaves when it is closed. */
export class Registry<T extends object = object> implements Iterable<T> {
  constructor()
  /** It counts a collected member until a later turn of the event loop. */
  readonly size: number
  /**
   * Gives the membership id, with which `onFinalize` is called once if the member dies. Adding twice
   * is adding once. `onFinalize` must not refer to the member, or that never dies.
   */
  add(member: T, options?: { onFinalize?: ((id: number) => void) | undefined }): number
  add(member: T, onFinalize: (id: number) => void): number
  has(member: T): boolean
  /** Cancels its callback, and says whether it was a member. */
  remove(member: T): boolean
  /**
   * Visits each in order of joining, and then throws any errors in one `AggregateError`. For async
   * visits use `broadcastAsync`: this turns into that at the first of them, and returns its promise.
   */
  broadcast(visit: (member: T) => void): void
  /** A `broadcast` that awaits each visit, with a handle still leased, before it begins the next. */
  broadcastAsync(visit: (member: T) => unknown): Promise<void>
  /** In order of joining. As in a broadcast, a handle is leased during its turn. */
  [Symbol.iterator](): Iterator<T>
}

export interface SubscribeOptions {
  /**
   * Skips to the newest value when the subscriber falls behind, so that writes never pile up for it.
   * By default it gets every write.
   */
  latest?: boolean | undefined
}

export interface Subscription extends Disposable {
  /** No write is delivered after this. Later calls do nothing. */
  cancel(): void
}

/**
 * A value with atomic writes, versions and subscribers. Reads never wait. Writes other than
 * `updateAsync` block the thread while another thread is writing.
 */
export class Property<T = unknown> {
  constructor(value: T, options?: NameOption)
  /**
   * The one property of this name in the process. Only the first caller's `initial` is used. Each
   * read gives a structured clone.
   */
  static shared<T = unknown>(name: string, initial?: T): Property<T>
  /** As `Gate.forgetShared`. */
  static forgetShared(name: string): boolean
  readonly name: string | undefined
  /** How many writes there have been. To miss none, read it before the value. */
  readonly version: number
  readonly frozen: boolean
  get(): T
  set(value: T, options?: SyncOptions): void
  /** Gives the old value. */
  swap(value: T, options?: SyncOptions): T
  /**
   * Compares with `===`, except that NaN matches NaN, and a shared property compares objects by
   * content. The comparison holds no other writer off.
   */
  compareAndSet(expected: T, value: T, options?: SyncOptions): boolean
  /** Gives the sum. Going past the largest double, or past 64 bits in a bigint, is LimitExceeded. */
  add(amount: T & (number | bigint), options?: SyncOptions): T
  /** Calls `change` once, with other writers held off. If it throws, nothing changes. */
  update(change: (value: T) => T, options?: SyncOptions): T
  /** An `update` that waits without blocking, and whose `change` may be async. */
  updateAsync(change: (value: T) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>
  /** Makes every later write fail with Frozen. */
  freeze(options?: SyncOptions): void
  /** Waits until the version is another, and gives that. Fails with Frozen if it never will be. */
  waitChanged(version: number, options?: WaitOptions): Promise<number>
  waitChangedSync(version: number, options?: SyncOptions): number
  /**
   * Calls `subscriber` on this thread with the value of each later write, in version order. If it
   * is async, each call is awaited before its next. Its error is thrown from this thread's write if
   * that is still under way, or else is an uncaught exception.
   */
  subscribe(subscriber: (value: T) => void, options?: SubscribeOptions): Subscription
}

/**
 * Calls `task` as if from outside every factory, update and `run`. Start work that those do not await,
 * such as a heartbeat, with this: it then waits like any other caller, and does not get Deadlock.
 */
export function runDetached<R>(task: () => R): R

/**
 * Sets how long a blocked thread waits before it looks for a deadlock among workers, or with `null`
 * turns that off. It is process-wide, and applies to waits that start later. The default is 1000.
 */
export function setDeadlockDetection(delay: number | null): void

/** The setting of `setDeadlockDetection`. */
export function deadlockDetection(): number | null
