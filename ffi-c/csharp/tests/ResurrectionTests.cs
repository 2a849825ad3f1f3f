using System;
using System.Collections.Generic;
using System.Linq;
using System.Reflection;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>A finalizer may hand on what its object owned: to a pool, or to work on another thread.</summary>
static class ResurrectionTests
{
    public static void A_tool_that_a_finalizer_hands_on_still_works()
    {
        var group = Revived(() => new Gate().Group("one", limit: 1));
        using (group.Enter())
            Equal(1, group.Gate.Snapshot().Inside);
        Revived(() => new KeyedLock()).Write(1).Dispose();
        Equal(1, Revived(() => new Once<int>(() => 1)).Get());
        Equal(2, Revived(() => new OnceMap<int, int>(key => key)).Get(2));
        Equal(0, Revived(() => new Registry<object>()).Count);
    }

    public static void So_do_its_overrides_subscribers_and_waiters()
    {
        var once = Revived(() =>
        {
            var made = new Once<int>(() => 1);
            made.Override(2);
            return made;
        });
        Equal(2, once.Get());

        var seen = new List<int>();
        Task<long> changed = null;
        var property = Revived(() =>
        {
            var made = new Property<int>(0);
            made.Subscribe(seen.Add);
            changed = made.WaitChangedAsync(0);
            return made;
        });
        property.Set(3);
        Equal(3, seen.Single());
        Equal(1, changed.Result);
    }

    public static void Such_a_tool_is_still_freed_in_the_end()
    {
        var id = Aside(() => NativeId(Revived(() => new Registry<object>())));
        var length = typeof(Gate).Assembly.GetType("LibGate.Interop.Native").GetMethod("gate_registry_len");
        CollectUntil(() => length.Invoke(null, new[] { id, null }).ToString() == "InvalidHandle");
    }

    public static void R2_a_member_that_a_finalizer_hands_on_has_left_and_can_join_again()
    {
        var registry = new Registry<object>();
        var member = Revived(() =>
        {
            var made = new object();
            registry.Add(made);
            return made;
        });
        True(!registry.Contains(member));
        registry.Add(member);
        Equal(member, registry.Single());
    }

    public static void R2_it_can_also_join_again_before_its_death_is_reported()
    {
        var registry = new Registry<object>();
        object member = null;
        Aside(() =>
        {
            var made = new object();
            registry.Add(made);
            new Finalizable(() =>
            {
                registry.Add(made);
                member = made;
            });
        });
        CollectUntil(() => member != null);
        Collect();
        Equal(member, registry.Single());
    }

    public static void P2_an_async_update_that_was_given_up_for_dead_stores_nothing()
    {
        var property = new Property<int>(0);
        Task<int> update = null;
        var result = Revived(() =>
        {
            var made = new TaskCompletionSource<int>();
            property.UpdateAsync(_ => made.Task).ContinueWith(ended => update = ended);
            return made;
        });
        property.Set(1);
        result.SetResult(2);
        Until(() => update != null);
        Throws<InvalidHandleException>(update);
        Equal(1, property.Get());
    }

    static object NativeId(object tool)
    {
        var native = tool.GetType().GetField("native", BindingFlags.NonPublic | BindingFlags.Instance).GetValue(tool);
        return native.GetType().GetField("Id").GetValue(native);
    }

    static T Revived<T>(Func<T> make) where T : class
    {
        T revived = null;
        Aside(() =>
        {
            var made = make();
            new Finalizable(() => revived = made);
        });
        CollectUntil(() => revived != null);
        Collect();
        return revived;
    }

    sealed class Finalizable
    {
        readonly Action last;

        public Finalizable(Action last)
        {
            this.last = last;
        }

        ~Finalizable()
        {
            last();
        }
    }
}
