using System;
using System.Collections.Generic;
using System.Linq;
using System.Runtime.InteropServices;
using System.Threading;
using LibGate;
using static Check;

static class HandleTests
{
    delegate void StartRoutine(IntPtr argument);

    public static void H2_closing_and_collecting_wait_for_a_lease()
    {
        foreach (var closes in new[] { true, false })
        {
            var finalized = 0;
            var leases = new List<Lease<string>>();
            Aside(() =>
            {
                var handle = new Handle<string>("value");
                handle.OnFinalize(_ => finalized++);
                leases.Add(handle.Lease());
                if (closes)
                    handle.Close();
            });
            Collect();
            Equal(0, finalized);
            Aside(() =>
            {
                Equal("value", leases[0].Value);
                leases[0].Dispose();
                leases[0].Dispose();
                Throws<ObjectDisposedException>(() => leases[0].Value.Trim());
                leases.Clear();
            });
            CollectUntil(() => finalized != 0);
            Equal(1, finalized);
        }
    }

    [UnderCollections]
    public static void H3_a_close_that_races_leases_finalizes_once_and_never_during_one()
    {
        var handles = Enumerable.Range(0, 300).Select(_ => new Handle<int[]>(new int[2])).ToList();
        var finalized = 0;
        handles.ForEach(handle => handle.OnFinalize(state =>
        {
            Equal(0, Volatile.Read(ref state[0]));
            Equal(1, Interlocked.Increment(ref state[1]));
            Interlocked.Increment(ref finalized);
        }));
        InParallel(4, thread => handles.ForEach(handle =>
        {
            try
            {
                using (var lease = handle.Lease())
                {
                    Interlocked.Increment(ref lease.Value[0]);
                    Thread.Yield();
                    Interlocked.Decrement(ref lease.Value[0]);
                }
            }
            catch (ObjectDisposedException)
            {
                True(handle.IsClosed);
            }
            handle.Close();
        }));
        Equal(handles.Count, finalized);
    }

    public static void H3_failures_keep_their_stacks_and_go_to_the_close_that_caused_them()
    {
        var outer = new Handle<int>(1);
        var inner = new Handle<int>(2);
        inner.OnFinalize(_ => throw new FormatException());
        outer.OnFinalize(_ => Planned.FailHere<int>());
        outer.OnFinalize(_ =>
            True(Throws<AggregateException>(inner.Close).InnerExceptions.Single() is FormatException));
        outer.OnFinalize(_ => Planned.FailHere<int>());
        var errors = Throws<AggregateException>(outer.Dispose).InnerExceptions.ToList();
        Equal(2, errors.Count);
        errors.ForEach(Planned.CheckStack);
    }

    public static void H4_a_failure_on_the_finalizer_thread_is_traced()
    {
        Aside(() => new Handle<int>(1).OnFinalize(_ => throw new FormatException("nobody to tell")));
        CollectUntil(() => Warnings.Count("nobody to tell") == 1);
    }

    public static void H4_a_lease_that_is_collected_ends_with_a_warning()
    {
        var handle = new Handle<int>(1);
        var finalized = false;
        handle.OnFinalize(_ => finalized = true);
        Aside(() => { handle.Lease(); });
        handle.Close();
        CollectUntil(() => finalized && Warnings.Count("a Lease was collected") > 0);
    }

    public static void H4_a_value_that_refers_to_its_handle_goes_once_it_is_closed() => IsCollected(() =>
    {
        var value = new object[1];
        using (var handle = new Handle<object[]>(value))
        {
            value[0] = handle;
            handle.OnFinalize(_ => GC.KeepAlive(handle));
        }
        return value;
    });

    public static void H5_a_pinned_callback_survives_collections_until_native_code_calls_it()
    {
        var calls = 0;
        var function = IntPtr.Zero;
        WeakReference callback = null;
        var token = Aside(() =>
        {
            StartRoutine routine = argument =>
            {
                Handle<StartRoutine>.Unpin((long)argument).Close();
                calls++;
            };
            callback = new WeakReference(routine);
            function = Marshal.GetFunctionPointerForDelegate(routine);
            return new Handle<StartRoutine>(routine).Pin();
        });
        Collect();
        Throws<InvalidHandleException>(() => Handle<string>.Unpin(token));
        True(callback.IsAlive);
        Equal(0, pthread_create(out var thread, IntPtr.Zero, function, (IntPtr)token));
        Equal(0, pthread_join(thread, IntPtr.Zero));
        Equal(1, calls);
        CollectUntil(() => !callback.IsAlive);
    }

    public static void Handles_that_come_and_go_leave_nothing() => StaysFlat(20000, () =>
    {
        var handle = new Handle<int>(1);
        handle.OnFinalize(_ => { });
        Handle<int>.Unpin(handle.Pin()).Close();
    });

    [DllImport("libpthread.so.0")]
    static extern int pthread_create(out IntPtr thread, IntPtr attributes, IntPtr routine, IntPtr argument);

    [DllImport("libpthread.so.0")]
    static extern int pthread_join(IntPtr thread, IntPtr result);
}

static class RegistryTests
{
    public static void R1_membership_is_by_identity_and_calls_no_method_of_the_member()
    {
        var registry = new Registry<Unhashable>();
        Unhashable first = new Unhashable(), second = new Unhashable();
        var id = registry.Add(first);
        True(!registry.Contains(second) && !registry.Remove(second));
        True(id != registry.Add(second) && id == registry.Add(first));
        True(registry.Remove(first) && ReferenceEquals(second, registry.Single()));
        Throws<ArgumentNullException>(() => registry.Add(null));
        GC.KeepAlive(second);
    }

    public static void R2_an_object_that_dies_leaves_and_its_callback_runs_unless_it_was_removed()
    {
        var registry = new Registry<object>();
        var other = new Registry<object>();
        var told = new List<long>();
        var id = Aside(() =>
        {
            var member = new object();
            other.Add(member, _ => told.Add(-1));
            True(other.Remove(member));
            return registry.Add(member, told.Add);
        });
        CollectUntil(() => told.Count != 0 && registry.Count == 0);
        Equal(id, told.Single());
        GC.KeepAlive(other);
    }

    public static void R2_members_that_come_and_go_leave_nothing()
    {
        var registry = new Registry<string>();
        var told = 0;
        var members = Aside(() => Enumerable.Range(0, 5000).Select(i =>
        {
            var member = i.ToString("D9");
            Action<long> callback = new Action<long>(_ => told++).Invoke;
            registry.Add(member, callback);
            return new WeakReference(callback);
        }).ToList());
        CollectUntil(() => told == members.Count && registry.Count == 0 && !members.Any(member => member.IsAlive));
    }

    public static void A_callback_that_refers_to_its_registry_is_collected_with_it()
    {
        var member = new object();
        IsCollected(() =>
        {
            var registry = new Registry<object>();
            registry.Add(member, _ => GC.KeepAlive(registry));
            return registry;
        });
        GC.KeepAlive(member);
    }

    [UnderCollections]
    public static void R3_a_broadcast_visits_each_stable_member_once_while_others_come_and_go()
    {
        var registry = new Registry<object>();
        var stable = Enumerable.Range(0, 20).Select(i => new[] { i }).ToList();
        stable.ForEach(member => registry.Add(member));
        InParallel(4, thread =>
        {
            for (var i = 0; i < 200; i++)
            {
                registry.Add(new object(), _ => { });
                registry.Add(new Handle<int>(0));
                using (var handle = new Handle<int>(0))
                {
                    registry.Add(handle);
                    var seen = new List<object>();
                    if (i % 8 == 0)
                        registry.Broadcast(seen.Add);
                    else if (i % 8 == 4)
                        seen.AddRange(registry);
                    else
                        continue;
                    True(seen.OfType<int[]>().SequenceEqual(stable) && seen.Contains(handle) && !seen.Contains(null));
                }
            }
        });
    }

    public static void R3_failed_visits_are_raised_together_with_their_stacks()
    {
        var registry = new Registry<string>();
        string[] members = { "a", "b", "c" };
        Array.ForEach(members, member => registry.Add(member));
        var visited = "";
        var error = Throws<AggregateException>(() => registry.Broadcast(member =>
            visited += member == "c" ? member : Planned.FailHere<string>()));
        Equal("c", visited);
        Equal(2, error.InnerExceptions.Count);
        Planned.CheckStack(error.InnerException);
    }

    public static void R3_leaving_an_enumeration_ends_its_lease_and_reports_the_finalizers()
    {
        var registry = new Registry<Handle<int>>();
        var handle = new Handle<int>(1);
        handle.OnFinalize(_ => Planned.FailHere<int>());
        registry.Add(handle);
        var members = registry.GetEnumerator();
        True(members.MoveNext());
        handle.Close();
        Planned.CheckStack(Throws<AggregateException>(members.Dispose).InnerException);
    }

    sealed class Unhashable
    {
        public override bool Equals(object other) => throw new Planned();

        public override int GetHashCode() => throw new Planned();
    }
}
