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

export const isTimeout = (error: unknown) =>
  error instanceof GateError && error.code === 'ERR_GATE_TIMEOUT'
