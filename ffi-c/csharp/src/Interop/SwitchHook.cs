using System;
using System.Threading;
using System.Threading.Tasks;
using AOT;

namespace LibGate.Interop
{
    /// <summary>
    /// Runs a gate's switch hook. libgate calls it back during a blocking entry. An async entry is given the switch
    /// instead, so that the hook runs on its caller's context and not inside whichever call freed the seat.
    /// </summary>
    internal sealed class SwitchHook
    {
        private static readonly unsafe IntPtr Callback = FunctionPointers.To<SwitchCallback>(CallOnSwitch);

        private readonly GcRoots roots = new GcRoots();
        private readonly Action<string, string> onSwitch;
        private readonly Func<string, string, CancellationToken, Task> onSwitchAsync;

        public SwitchHook(Action<string, string> onSwitch)
        {
            this.onSwitch = Errors.NotNull(onSwitch, nameof(onSwitch));
            SyncCallbacks.RefuseAsyncVoid(onSwitch, nameof(onSwitch), "have it return a Task");
        }

        public SwitchHook(Func<string, string, CancellationToken, Task> onSwitch)
        {
            onSwitchAsync = Errors.NotNull(onSwitch, nameof(onSwitch));
        }

        /// <summary>Whether a blocking entry can switch.</summary>
        public bool CanBlock => onSwitch != null;

        /// <summary>The gate must keep this alive. Then a hook that refers to its gate is collected with it.</summary>
        public void Install(ref NativeGateOptions options)
        {
            options.ManualSwitch = 1;
            if (!CanBlock)
                return;
            options.OnSwitch = Callback;
            options.Context = roots.Add(this);
            options.Destroy = GcRoots.Destroy;
        }

        /// <summary>Waits for a seat, and makes the switch if that falls to this caller.</summary>
        public async Task<Permit> EnterAsync(Group group, NativeHandle native, Wait wait, StartRequest begin)
        {
            AsyncHoldChain.Switches.CheckNotInside(native);
            using (var caller = CallerContext.Capture())
            {
                var request = Request.ForEntry(group, wait, begin, entry => Accept(entry, caller));
                var hasToWait = !request.IsCompleted;
                var granted = await request.ConfigureAwait(false);
                if (granted is Permit)
                    return (Permit)granted;
                // If the hook's task can never end, this frame is collected, and the switch fails.
                var pending = (PendingSwitch)granted;
                using (pending.Native)
                using (AsyncHoldChain.Switches.Join(pending.Native.Id))
                {
                    if (hasToWait)
                        await caller;
                    if (onSwitchAsync == null)
                        onSwitch(pending.Previous, group.Name);
                    else
                        await Start(pending.Previous, group, caller, wait.Token).ConfigureAwait(false);
                    return Commit(pending.Native);
                }
            }
        }

        private Task Start(string previous, Group group, CallerContext caller, CancellationToken token) =>
            Errors.IsTask(caller.Start(it => onSwitchAsync(previous, group.Name, it), token), "hook", group.Gate);

        private static Permit Commit(NativeHandle pending)
        {
            pending.Check(Native.gate_switch_commit(pending.Id, out var permit));
            pending.Disown();
            return new Permit(permit);
        }

        private static unsafe object Accept(Entry entry, CallerContext caller)
        {
            if (entry.Pending == 0)
                return new Permit(entry.Permit);
            if (caller.IsWatched)
                caller.NoteGrant(Native.gate_switch_seat(entry.Pending));
            return new PendingSwitch
            {
                Native = new NativeHandle(entry.Pending, HandleKind.Switch),
                Previous = Arguments.Text(entry.Info->Previous, entry.Info->PreviousLength),
            };
        }

        [MonoPInvokeCallback(typeof(SwitchCallback))]
        private static unsafe int CallOnSwitch(IntPtr context, SwitchInfo* info)
        {
            try
            {
                var previous = Arguments.Text(info->Previous, info->PreviousLength);
                ((SwitchHook)GcRoots.Target(context)).onSwitch(previous, Arguments.Text(info->Next, info->NextLength));
                return 0;
            }
            catch (Exception error)
            {
                Failures.Add(error);
                return 1;
            }
        }

        private sealed class PendingSwitch
        {
            public NativeHandle Native;
            public string Previous;
        }
    }
}
