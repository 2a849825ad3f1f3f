using System;
using System.Linq;
using System.Threading;
using LibGate;
using static Check;

static class KeyedLockTests
{
    [UnderCollections]
    public static void K1_a_key_that_churns_between_idle_and_held_has_no_overlap()
    {
        var locks = new KeyedLock();
        var writes = 0;
        InParallel(6, thread =>
        {
            for (var i = 0; i < 500; i++)
            {
                using (thread == 0 ? (IDisposable)locks.WriteAsync("key").Result : locks.Write("key"))
                    writes++;
                using (locks.Read("key"))
                {
                    var seen = Volatile.Read(ref writes);
                    Thread.SpinWait(20);
                    Equal(seen, Volatile.Read(ref writes));
                }
            }
        });
        Equal(3000, writes);
        Equal(0, locks.Count);
    }

    public static void K2_a_hundred_thousand_keys_with_timeouts_and_cancellations_leave_nothing()
    {
        var locks = new KeyedLock();
        for (var key = 0; key < 100000; key++)
        {
            using (locks.WriteAsync(key).Result)
            {
                if (key % 50 != 0)
                    continue;
                var stop = new CancellationTokenSource();
                var cancelled = locks.ReadAsync(key, Long, stop.Token);
                stop.Cancel();
                True(cancelled.IsCanceled && locks.WriteAsync(key, TimeSpan.Zero).IsFaulted);
                True(!locks.TryRead(key, out var scope) && !locks.TryWrite(key, out scope));
            }
        }
        Equal(0, locks.Count);
    }

    public static void X9_keys_are_exact_and_half_a_surrogate_pair_is_refused()
    {
        var locks = new KeyedLock();
        LockKey[] keys = { 0, "", "\0", "a", "a\0b", "a\0c", "\ufffd", "?", long.MinValue, uint.MaxValue, -1 };
        var scopes = keys.Select(key => locks.Write(key)).ToList();
        Equal(keys.Length, locks.Count);
        Throws<ArgumentException>(() => locks.Read("\ud800"));
        Throws<ArgumentException>(() => locks.ReadAsync("\udc00"));
        Throws<ArgumentNullException>(() => locks.Read((string)null));
        scopes.ForEach(scope => scope.Dispose());
    }
}
