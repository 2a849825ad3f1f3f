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
            (KeySet set, ref WaitOptions wait, out ulong permit) =>
                set.Call(Native.gate_keyed_lock_acquire_all, ref wait, out permit);

        private readonly ulong locks;
        private readonly uint access;
        private readonly LockKey[] keys;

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
            Status status;
            if (!isDetached)
            {
                status = Enter(wait, out permit);
            }
            else if (targets.Length == 1 && outers[0] != null)
            {
                var outer = outers[0].Permit;
                status = Call(Reenter, ref outer, out permit);
                // Another thread has just ended the outer scope.
                if (status == Status.Ok && permit == 0)
                    return EnterTracked(wait, out permit);
            }
            else
            {
                IsBehindOtherCode = true;
                Array.ForEach(targets, ReentrantScope.WatchOthers);
                status = wait.Block(AcquireCall, this, out permit);
                outers = new ReentrantScope[targets.Length];
            }
            for (var i = 0; status == Status.Ok && i < targets.Length; i++)
                ReentrantScope.Open(targets[i], permit, outers[i], isDetached);
            return status;
        }

        public Status Start(IntPtr callback, IntPtr context, out ulong request) => Call(
            (ulong id, Key* array, UIntPtr count, uint side, ref IntPtr to, out ulong started) =>
                Native.gate_keyed_lock_acquire_all_async(id, array, count, side, callback, to, out started),
            ref context, out request);

        private static Status Reenter(
            ulong locks, Key* keys, UIntPtr count, uint access, ref ulong outer, out ulong permit) =>
            Native.gate_keyed_lock_reenter(locks, keys[0], access, outer, out permit);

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
