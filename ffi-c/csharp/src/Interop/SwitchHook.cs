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
        public Task<Permit> EnterAsync(Group group, NativeHandle native, Wait wait, StartRequest begin)
        {
            // libgate's callbacks complete this, so that entries on one context resume in the order of their grants.
            var entered = new TaskCompletionSource<Permit>(TaskCreationOptions.RunContinuationsAsynchronously);
            var caller = CallerContext.Capture();
            var work = Enter(group, native, wait, begin, caller, entered);
            if (!caller.IsCompleted && !work.IsCompleted)
                Continuations.NoteCompletes(work, entered.Task);
            return entered.Task;
        }

        private async Task Enter(
            Group group, NativeHandle native, Wait wait, StartRequest begin, CallerContext caller,
            TaskCompletionSource<Permit> entered)
        {
            Task<PendingSwitch> request = null;
            try
            {
                using (caller)
                {
                    AsyncHoldChain.Switches.CheckNotInside(native);
                    request = Request.ForEntry(group, wait, begin, entry => Accept(entry, caller, entered));
                    var hasToWait = !request.IsCompleted;
                    var pending = await request.ConfigureAwait(false);
                    if (pending == null)
                        return;
                    // If the hook's task can never end, this frame is collected, and the switch fails.
                    using (pending.Native)
                    using (AsyncHoldChain.Switches.Join(pending.Native.Id))
                    {
                        if (hasToWait)
                            await caller;
                        if (onSwitchAsync == null)
                            onSwitch(pending.Previous, group.Name);
                        else
                            await Start(pending.Previous, group, caller, wait.Token).ConfigureAwait(false);
                        Commit(pending.Native, entered);
                    }
                }
            }
            catch (OperationCanceledException error)
                when (request?.IsCanceled == true || wait.Token.IsCancellationRequested)
            {
                entered.TrySetCanceled(error.CancellationToken);
            }
            catch (Exception error)
            {
                entered.TrySetException(error);
            }
        }

        private Task Start(string previous, Group group, CallerContext caller, CancellationToken token) =>
            Errors.IsTask(caller.Start(it => onSwitchAsync(previous, group.Name, it), token), "hook", group.Gate);

        private static void Commit(NativeHandle pending, TaskCompletionSource<Permit> entered)
        {
            StartRequest commit = (IntPtr callback, IntPtr context, out ulong request) =>
            {
                request = 0;
                return Native.gate_switch_commit_then(pending.Id, callback, context);
            };
            // The callback has run by the time this returns, so nothing blocks.
            Request.ForId(pending, Wait.Forever, commit, permit => entered.TrySetResult(new Permit(permit)))
                .GetAwaiter().GetResult();
            pending.Disown();
        }

        /// <summary>Gives null if the entry needs no switch, and so is complete.</summary>
        private static unsafe PendingSwitch Accept(
            Entry entry, CallerContext caller, TaskCompletionSource<Permit> entered)
        {
            if (entry.Pending == 0)
            {
                entered.SetResult(new Permit(entry.Permit));
                return null;
            }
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
