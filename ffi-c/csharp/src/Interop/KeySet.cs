using System;
using System.Collections.Generic;
using System.Linq;

namespace LibGate.Interop
{
    /// <summary>The native calls that lock several keys as one permit, or any keys of a reentrant lock.</summary>
    internal sealed unsafe class KeySet
    {
        private static readonly BlockingCall<KeySet, ulong> EnterCall =
            (KeySet set, ref WaitOptions wait, out ulong permit) =>
                set.Call(Native.gate_keyed_lock_enter_all, ref wait, out permit);

        private static readonly BlockingCall<KeySet, ulong> AcquireCall =
            (KeySet set, ref WaitOptions wait, out ulong permit) => set.Call(set.AcquireInside, ref wait, out permit);

        private readonly ulong locks;
        private readonly uint access;
        private readonly LockKey[] keys;

        /// <summary>The permits that a request with no native owner nests in.</summary>
        private ulong[] outerPermits;

        public KeySet(ulong locks, IEnumerable<LockKey> keys, uint access)
        {
            this.locks = locks;
            this.access = access;
            this.keys = Errors.NotNull(keys, nameof(keys)).ToArray();
        }

        private delegate Status NativeCall<T>(
            ulong locks, Key* keys, UIntPtr count, uint access, ref T argument, out ulong result);

        /// <summary>Whether <see cref="EnterTracked"/> found a key held by other code on this thread.</summary>
        public bool IsBehindOtherCode { get; private set; }

        public Status Enter(Wait wait, out ulong permit) => wait.Block(EnterCall, this, out permit);

        /// <summary>Nests in the caller's own scopes, and waits for those that other code has on this thread.</summary>
        public Status EnterTracked(Wait wait, out ulong permit)
        {
            wait.Token.ThrowIfCancellationRequested();
            var targets = keys.Select(key => (object)Tuple.Create(locks, key.Identity)).Distinct().ToArray();
            var outers = Array.ConvertAll(targets, ReentrantScope.OfCaller);
            var isDetached = targets.Where((it, i) => outers[i]?.IsDetached ?? ReentrantScope.IsThreadInside(it)).Any();
            if (isDetached)
            {
                // libgate would nest in every key of an outer permit, even one that other code has nested in.
                IsBehindOtherCode = targets.Where((it, i) => outers[i] == null && ReentrantScope.IsOnThread(it)).Any();
                if (IsBehindOtherCode)
                {
                    ReentrantScope.WatchOthers(targets);
                    outers = new ReentrantScope[targets.Length];
                }
                outerPermits = outers.Where(it => it != null).Select(it => it.Permit).Distinct().ToArray();
            }
            var status = wait.Block(isDetached ? AcquireCall : EnterCall, this, out permit);
            if (status == Status.Ok)
                ReentrantScope.Open(targets, permit, outers, isDetached);
            return status;
        }

        public Status Start(IntPtr callback, IntPtr context, out ulong request) => Call(
            (ulong id, Key* array, UIntPtr count, uint side, ref IntPtr to, out ulong started) =>
                Native.gate_keyed_lock_acquire_all_async(id, array, count, side, callback, to, out started),
            ref context, out request);

        private Status AcquireInside(
            ulong id, Key* array, UIntPtr count, uint side, ref WaitOptions wait, out ulong permit)
        {
            fixed (ulong* outers = outerPermits)
            {
                return Native.gate_keyed_lock_acquire_all_inside(
                    id, array, count, side, outers, (UIntPtr)outerPermits.Length, ref wait, out permit);
            }
        }

        /// <summary>Puts the text of all the keys into one buffer, so that only that has to be pinned.</summary>
        private Status Call<T>(NativeCall<T> call, ref T argument, out ulong result)
        {
            var natives = new Key[keys.Length];
            var buffer = new List<byte>();
            for (var i = 0; i < keys.Length; i++)
            {
                var text = keys[i].Text;
                var bytes = text == null ? null : Arguments.Exact(text, nameof(keys));
                natives[i] =
                    bytes == null ? KeyRequest.IntegerKey(keys[i]) : KeyRequest.TextKey(null, bytes.Length - 1);
                buffer.AddRange(bytes ?? Array.Empty<byte>());
            }
            fixed (byte* start = buffer.ToArray())
            fixed (Key* array = natives)
            {
                var next = start;
                for (var i = 0; i < natives.Length; i++)
                {
                    natives[i].Text = next;
                    next += natives[i].Kind == Constants.KeyString ? (int)natives[i].Length + 1 : 0;
                }
                return call(locks, array, (UIntPtr)natives.Length, access, ref argument, out result);
            }
        }
    }
}
