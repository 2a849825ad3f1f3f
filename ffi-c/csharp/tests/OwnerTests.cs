using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>G7, where one thread runs several flows.</summary>
static class OwnerTests
{
    static Group Reentrant(int? limit) => new Gate().Group("jobs", limit, reentrant: true);

    public static void G7_handlers_that_await_inside_a_reentrant_scope_never_pass_the_limit()
    {
        foreach (var limit in new[] { 1, 3 })
        {
            var group = Reentrant(limit);
            Equal(limit, CountAdmitted(limit + 2, () => group.Enter()));
            Equal(0, group.Gate.Snapshot().Inside);
        }
    }

    public static void G7_twenty_handlers_are_told_of_the_await_by_every_kind_of_scope()
    {
        var reentrant = Reentrant(1);
        var plain = new Gate().Group("jobs", limit: 1);
        var rows = new KeyedLock();
        Equal(1, CountAdmitted(20, () => reentrant.Enter()));
        Equal(1, CountAdmitted(20, () => plain.Enter()));
        Equal(1, CountAdmitted(20, () => plain.Enter(Long)));
        Equal(1, CountAdmitted(20, () => rows.Write("row")));
    }

    public static void G7_a_limit_that_is_set_later_is_not_passed_either()
    {
        var group = Reentrant(null);
        var heavy = group.Weighted(2);
        group.SetLimit(2);
        Equal(2, CountAdmitted(4, () => group.Enter()));
        Equal(1, CountAdmitted(4, () => heavy.Enter()));
    }

    public static void G12_a_handler_beside_another_cannot_nest_a_heavier_entry() => UiThread.Run(async ui =>
    {
        var group = Reentrant(4);
        var leave = new TaskCompletionSource<bool>();
        var other = Stay(() => group.Enter(), leave.Task);
        using (group.Weighted(2).Enter())
        {
            group.Weighted(2).Enter().Dispose();
            Throws<DeadlockException>(() => group.Weighted(4).Enter());
            Throws<ArgumentException>(() => group.Weighted(5).Enter());
        }
        leave.SetResult(true);
        await other;
    });

    public static void K4_handlers_that_await_inside_a_reentrant_write_do_not_share_it()
    {
        var rows = new KeyedLock(new KeyedLockOptions { Reentrant = true });
        Equal(1, CountAdmitted(3, () => rows.Write("row")));
        Equal(1, CountAdmitted(3, () => rows.WriteAll(new LockKey[] { "row", 2 })));
        Equal(3, CountAdmitted(3, () => rows.Read("row")));
        Equal(0, rows.Count);
    }

    public static void K4_a_handler_nests_in_its_own_read_beside_another_handlers() => UiThread.Run(async ui =>
    {
        var rows = new KeyedLock(new KeyedLockOptions { Reentrant = true });
        var leave = new TaskCompletionSource<bool>();
        var other = Stay(() => rows.Read(1), leave.Task);
        Task<Permit> writer;
        using (rows.Read(1))
        {
            // A new read would have to wait behind this.
            writer = rows.WriteAsync(1);
            rows.Read(1, Moment).Dispose();
            Throws<DeadlockException>(() => rows.Write(1));
        }
        leave.SetResult(true);
        await other;
        (await writer).Release();
    });

    public static void K4_a_set_nests_in_a_scope_that_was_taken_beside_another_handlers() => UiThread.Run(async ui =>
    {
        var rows = new KeyedLock(new KeyedLockOptions { Reentrant = true });
        var leave = new TaskCompletionSource<bool>();
        var other = Stay(() => rows.Read(1), leave.Task);
        using (rows.Read(1))
        {
            leave.SetResult(true);
            await other;
            // A new read would have to wait behind this.
            var writer = rows.WriteAsync(1);
            rows.ReadAll(new LockKey[] { 1, 2 }, Moment).Dispose();
            Throws<DeadlockException>(() => rows.WriteAll(new LockKey[] { 1, 2 }, Long));
            other = writer.ContinueWith(it => it.Result.Release());
        }
        await other;
        Equal(0, rows.Count);
    });

    public static void K4_a_set_does_not_share_a_key_with_a_task_that_has_nested_in_it() => UiThread.Run(async ui =>
    {
        var rows = new KeyedLock(new KeyedLockOptions { Reentrant = true });
        var leave = new TaskCompletionSource<bool>();
        using (rows.WriteAll(new LockKey[] { 1, 2 }))
        {
            var child = Stay(() => rows.Write(2), leave.Task);
            Throws<TimeoutException>(() => rows.WriteAll(new LockKey[] { 1, 2 }, Moment));
            leave.SetResult(true);
            await child;
            rows.WriteAll(new LockKey[] { 1, 2 }, Moment).Dispose();
        }
    });

    public static void G7_handlers_of_a_reentrant_group_with_no_limit_all_enter()
    {
        var group = Reentrant(null);
        Equal(20, CountAdmitted(20, () => group.Enter()));
    }

    public static void G7_tasks_started_inside_a_scope_do_not_all_share_its_seat() => UiThread.Run(async ui =>
    {
        var group = Reentrant(1);
        var leave = new TaskCompletionSource<bool>();
        using (group.Enter())
        {
            var first = Stay(() => group.Enter(), leave.Task);
            var second = Stay(() => group.Enter(), leave.Task);
            True(!first.IsCompleted && second.Exception?.InnerException is DeadlockException);
            leave.SetResult(true);
            await first;
            group.Enter().Dispose();
        }
    });

    public static void G7_a_flow_behind_an_await_that_resumes_elsewhere_waits_its_turn() =>
        WithDelay(Long, () => Task.Run(() =>
        {
            var group = Reentrant(1);
            var leave = new TaskCompletionSource<bool>();
            var first = Stay(() => group.Enter(), leave.Task);
            True(!group.TryEnter(out Scope _));
            Spawn(() =>
            {
                Until(() => group.Gate.Snapshot().Waiting == 1);
                leave.SetResult(true);
            });
            using (group.Enter())
            using (group.Enter())
                True(leave.Task.IsCompleted && group.Gate.Snapshot().Inside == 1);
            first.Wait();
            Equal(0, group.Gate.Snapshot().Inside);
        }).GetAwaiter().GetResult());

    public static void G7_an_iterator_that_a_pool_steps_is_not_its_threads_next_caller()
    {
        var group = Reentrant(1);
        var iterators = new[] { Items(group), Items(group) };
        // A pool runs each work item so, and here the thread is sure to be the same.
        Action<int> step = index =>
            ExecutionContext.Run(ExecutionContext.Capture(), _ => iterators[index].MoveNext(), 0);
        step(0);
        WithDelay(Moment, () => LeadsWithAwait(Throws<DeadlockException>(() => step(1))));
        iterators[0].Dispose();
        Equal(0, group.Gate.Snapshot().Inside);
    }

    public static void G7_a_flow_on_a_second_seat_is_told_of_entering_another_group()
    {
        var group = Reentrant(2);
        var leave = new TaskCompletionSource<bool>();
        var first = Stay(() => group.Enter(), leave.Task);
        using (group.Enter())
        {
            Equal(2, group.Gate.Snapshot().Inside);
            leave.SetResult(true);
            first.Wait();
            WithDelay(Moment, () => Throws<DeadlockException>(() => group.Gate.Group("other").Enter()));
        }
    }

    public static void G7_real_nesting_takes_one_seat() => UiThread.Run(async ui =>
    {
        var group = Reentrant(1);
        var other = Reentrant(1);
        using (group.Enter())
        using (other.Enter())
        {
            Recurse(group, 500);
            await Stay(() => group.Enter(), Task.CompletedTask);
            using (var items = Items(group))
            {
                True(items.MoveNext() && group.TryEnter(out var inner) && Dispose(inner));
                Equal(1, group.Gate.Snapshot().Inside);
            }
            await Task.Yield();
            using (ExecutionContext.SuppressFlow())
                Recurse(group, 2);
            True(!Aside(() => group.TryEnter(out Scope _)));
        }
        Equal(0, group.Gate.Snapshot().Inside);
    });

    public static void G7_scopes_that_overlap_without_nesting_leave_nothing_behind()
    {
        Group[] groups = { Reentrant(1), Reentrant(1), Reentrant(1) };
        var scopes = new Scope[3];
        var next = 0;
        StaysFlat(20000, () =>
        {
            scopes[next % 3].Dispose();
            scopes[next % 3] = groups[next++ % 3].Enter();
        });
        Array.ForEach(scopes, scope => scope.Dispose());
    }

    /// <summary>Each handler stays inside until all have tried. The rest must have been told why they failed.</summary>
    static int CountAdmitted(int count, Func<Scope> enter)
    {
        var admitted = 0;
        UiThread.Run(async ui =>
        {
            var leave = new TaskCompletionSource<bool>();
            var handlers = Enumerable.Range(0, count).Select(_ => ui.Start(() => Stay(enter, leave.Task))).ToList();
            await Task.Yield();
            leave.SetResult(true);
            foreach (var handler in handlers)
            {
                try
                {
                    await handler;
                    admitted++;
                }
                catch (DeadlockException error)
                {
                    LeadsWithAwait(error);
                }
            }
        });
        return admitted;
    }

    static void LeadsWithAwait(Exception error) => True(error.Message.StartsWith("an await"), error.Message);

    static async Task Stay(Func<Scope> enter, Task until)
    {
        using (enter())
            await until;
    }

    static IEnumerator<int> Items(Group group)
    {
        using (group.Enter())
            yield return 1;
    }

    static bool Dispose(Scope scope)
    {
        scope.Dispose();
        return true;
    }

    static void Recurse(Group group, int depth)
    {
        using (group.Enter())
        {
            if (depth > 0)
                Recurse(group, depth - 1);
        }
    }
}
