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

    public static void K3_a_set_may_mix_every_kind_of_key_and_each_is_the_same_as_alone()
    {
        var rows = new KeyedLock();
        var guid = Guid.NewGuid();
        LockKey[] keys = { 1, -1, ulong.MaxValue, guid, guid.ToString(), "\u0001" + guid, "", "a\0\u20ac" };
        using (rows.EnterWriteAllAsync(keys.Concat(new LockKey[] { 1UL, guid })).GetAwaiter().GetResult())
        {
            Equal(keys.Length, rows.Count);
            foreach (var key in keys)
                True(!rows.TryRead(key, out var scope));
            True(!rows.TryReadAll(new LockKey[] { 0, guid }, out var _));
            Equal(keys.Length, rows.Count);
        }
        Equal(0, rows.Count);
    }

    public static void K3_a_bad_set_is_refused_and_locks_nothing()
    {
        var rows = new KeyedLock();
        Throws<ArgumentNullException>(() => rows.WriteAll(null));
        Throws<ArgumentException>(() => rows.WriteAll(new LockKey[] { 1, "\ud800" }));
        Throws<ArgumentException>(() => rows.WriteAllAsync(new LockKey[] { 1, "\ud800" }));
        Equal(0, rows.Count);
    }

    [UnderCollections]
    public static void K3_transfers_in_opposite_directions_never_deadlock()
    {
        var accounts = new KeyedLock();
        var transfers = 0;
        InParallel(4, thread =>
        {
            var keys = thread % 2 == 0 ? new LockKey[] { "a", 2 } : new LockKey[] { 2, "a" };
            for (var round = 0; round < 300; round++)
            {
                using (thread < 2 ? (IDisposable)accounts.WriteAll(keys) : accounts.WriteAllAsync(keys).Result)
                    transfers++;
            }
        });
        Equal(1200, transfers);
    }

    public static void K4_nesting_sees_equal_keys_of_any_type_and_each_key_of_a_set()
    {
        var rows = new KeyedLock(new KeyedLockOptions { Reentrant = true });
        var guid = Guid.NewGuid();
        using (rows.WriteAll(new LockKey[] { 1, guid }))
        using (rows.Write(1UL, TimeSpan.Zero))
        using (rows.Read(guid, TimeSpan.Zero))
        using (rows.ReadAll(new LockKey[] { 1, "new" }, TimeSpan.Zero))
            Throws<DeadlockException>(() => rows.Write("new"));
        Equal(0, rows.Count);
    }
}
