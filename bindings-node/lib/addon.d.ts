// The functions of the addon, as declared in ../src.

/** The index of a native object. */
export type Slot = number
/** The slot of what was asked for, or the bitwise complement of the slot of the wait for it. */
export type Asked = number
/** The one slot that has news, -1 for none, or -2 for several. */
export type Mail = number
export type Packed = number | Buffer
export type Key = string | number | bigint
/** The number of a registry and a membership id, or no registry and the number of a finalizer. */
export type Due = [number | null, number]

export interface Terms {
  name?: string
  patience?: number
  detectReentry?: boolean
  isShared: boolean
}

export interface Found {
  slot: Slot
  /** Tells a shared object from others that have had its name. It is 0 for one that is not shared. */
  identity: number
}

export interface Opened extends Found {
  patience: number
  detectReentry: boolean
}

export interface Addon {
  /** Set by JavaScript, to keep what it gave to `start` alive. */
  callbacks: unknown[]
  start(
    onMail: () => void,
    raise: (kind: string, message: string) => never,
    hasRef: () => boolean,
  ): void
  isWaiting(): boolean
  setDeadline(request: Slot, timeout: number): void
  cancelOverdueRequests(): void
  throwUncaught(error: unknown): void
  poll(request: Slot): boolean
  free(slot: Slot): Mail
  takeMail(): Slot[]
  slotsInUse(): number
  setDeadlockDetection(delay: number | null): void
  deadlockDetection(): number | null

  gateOpen(terms: Terms): Opened
  gateForget(name: string): boolean
  gateClose(gate: Slot): Mail
  gateIsClosed(gate: Slot): boolean
  gateSnapshot(gate: Slot): import('./index.js').Snapshot
  groupOpen(
    gate: Slot,
    name: string,
    limit?: number,
    reentrant?: boolean,
  ): { slot: Slot; limit: number | null; reentrant: boolean }
  groupAsk(group: Slot): Asked
  groupAskNested(group: Slot, outers: Slot[]): Asked
  groupTry(group: Slot): Slot | null
  groupBlock(group: Slot, timeout: number): Slot
  /** -1 if another child of `outer` has its seat. */
  groupReenter(group: Slot, outer: Slot): Slot | null

  locksOpen(terms: Terms): Opened
  locksForget(name: string): boolean
  locksSize(locks: Slot): number
  keyAsk(locks: Slot, key: Key, isWrite: boolean): Asked
  keyTry(locks: Slot, key: Key, isWrite: boolean): Slot | null
  keyBlock(locks: Slot, key: Key, isWrite: boolean, timeout: number): Slot
  keyCheckReentry(locks: Slot, key: Key, isWrite: boolean, outer: Slot): void

  takeForgotten(): number[]
  onceNew(name?: string, cacheErrors?: boolean): Slot
  onceShared(name: string, cacheErrors?: boolean): Found
  onceForget(name: string): boolean
  oncePeek(once: Slot): Packed | null
  onceIsSet(once: Slot): boolean
  onceSet(once: Slot, value: Packed): boolean
  onceReset(once: Slot): void
  onceOverride(once: Slot, value: Packed): Slot
  onceAsk(once: Slot): Asked
  onceBlock(once: Slot, timeout: number): Slot
  onceCheckReentry(once: Slot, outer: Slot): void
  beginResult(begin: Slot): [failed: boolean, Packed] | null
  runFinish(begin: Slot, failed: boolean, made: Packed): Slot
  mapNew(name?: string, cacheErrors?: boolean): Slot
  mapOnce(map: Slot, key: number): Slot
  mapClear(map: Slot): void
  mapSize(map: Slot): number

  propertyOpen(name: string | undefined, isShared: boolean, value: Packed): Found
  propertyForget(name: string): boolean
  propertyGet(property: Slot): Packed
  propertyVersion(property: Slot): number
  propertyIsFrozen(property: Slot): boolean
  propertyFreeze(property: Slot, timeout: number): void
  writeAsk(property: Slot): Asked
  writeBlock(property: Slot, timeout: number): Slot
  writeCheckReentry(property: Slot, outer: Slot): void
  writeCommit(write: Slot, value: Packed): Mail
  changeAsk(property: Slot, version: number): Asked
  changeTake(change: Slot): number
  changeBlock(property: Slot, version: number, timeout: number): number
  feedOpen(property: Slot, latest: boolean): Slot
  feedNext(feed: Slot): Packed | null

  handleNew(): Slot
  handleId(handle: Slot): number
  handleIsClosed(handle: Slot): boolean
  handleOnFinalize(handle: Slot, finalizer: number): void
  handleClose(handle: Slot): Due[]
  handleRelease(handle: Slot): Due[]
  handlePin(handle: Slot): number
  handleUnpin(token: number): void
  leaseBegin(handle: Slot): Slot
  leaseEnd(lease: Slot): Due[]
  registryNew(): Slot
  registrySize(registry: Slot): number
  registryAdd(registry: Slot, registryNumber: number, isHandle: boolean, key: number): number
  registryFind(registry: Slot, isHandle: boolean, key: number, remove: boolean): number | null
  registryReportDeath(registry: Slot, id: number): Due[]
  registryIds(registry: Slot): number[]
}
