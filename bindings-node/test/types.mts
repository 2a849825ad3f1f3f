// Never run: the type checker holds the declarations to these uses.

import { Gate, GateError, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { runDetached } from 'libgate'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void

const reads = Gate.shared('db', { patience: 1 }).group('reads', { limit: 3 })
is<Promise<string>>()(reads.run(async () => String(), { signal: AbortSignal.timeout(1) }))
is<number>()(reads.runSync(() => Date.now()))
is<Promise<number>>()(new KeyedLock().read(1n, () => Date.now()))
// @ts-expect-error A blocking call has no signal.
reads.acquireSync({ signal: AbortSignal.abort() })

is<Date>()(await new Once(async () => new Date()).get({ timeout: 1 }))
is<Date | undefined>()(Once.shared<Date>('date', { cacheErrors: true }).peek())
is<number>()(new OnceMap((key: string) => key.length).getSync('four'))

const count = new Property(0)
is<number>()(count.add(1))
// @ts-expect-error Only numbers add.
new Property('text').add('more')

using handle = new Handle(new Date())
using lease = handle.lease()
using permit = await reads.acquire()
using subscription = count.subscribe((value) => is<number>()(value))
is<Date>()(lease.value)
is<Date[]>()([...new Registry<Date>()])

await using connection = new Handle(new Date())
await using query = connection.lease()
is<Promise<void>>()(new Registry<Date>().broadcastAsync(async (date) => date.getTime()))
count.subscribe(async (value) => value, { latest: true })
is<number>()(runDetached(() => Date.now()))
is<boolean>()(Gate.forgetShared('db'))

const gpu = new Gate({ onSwitch: async (previous, next) => previous?.length ?? next.length })
const llama = gpu.group('llama', { limit: 8, maxWaiting: 100 })
is<Promise<number>>()(llama.run(() => Date.now(), { weight: 2, timeout: 1 }))
is<number>()(gpu.cancelWaiters(llama) + gpu.stats().groups.llama.waited)
is<Promise<void>>()(gpu.waitIdle({ signal: AbortSignal.abort() }))
const rows = new KeyedLock({ reentrant: true })
is<Promise<number>>()(rows.writeAll(new Set(['a', 1]), () => Date.now()))
// @ts-expect-error A string is one key.
rows.readAll('ab')
// @ts-expect-error A key has no weight.
rows.read('a').acquire({ weight: 2 })
new OnceMap(String, { ttl: 1, shareErrors: true, shield: true }).abandon('key')

export const isTimeout = (error: unknown) =>
  error instanceof GateError && error.code === 'ERR_GATE_TIMEOUT'
