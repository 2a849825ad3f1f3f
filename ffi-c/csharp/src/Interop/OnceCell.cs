using System;
using System.Diagnostics;
using System.Linq;
using System.Runtime.ExceptionServices;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// A native Once, whether on its own or under a key. libgate decides who runs, waits and retries. The factory is
    /// called here and not through a callback, so that the collector can abort a run whose task can never end.
    /// </summary>
    internal struct OnceCell<T>
    {
        private const int FactoryFailed = 1;

        private static readonly BlockingCall<ulong, Begun> BeginCall = Native.gate_once_begin;

        private readonly NativeHandle native;
        private readonly GcRoots roots;
        private readonly object tool;
        private readonly bool isShielded;

        public OnceCell(NativeHandle native, GcRoots roots, object tool, bool isShielded)
        {
            this.native = native;
            this.roots = roots;
            this.tool = tool;
            this.isShielded = isShielded;
        }

        public Box Peek()
        {
            native.Check(Native.gate_once_peek(native.Id, out var view));
            var box = (Box)view.Take();
            GC.KeepAlive(tool);
            return box;
        }

        public bool Set(T value)
        {
            using (var handle = Wrap(new Box(value)))
            {
                native.Check(Native.gate_once_set(native.Id, handle.Id, out var stored));
                return stored != 0;
            }
        }

        public void Reset() => native.Check(Native.gate_once_reset(native.Id));

        public void Abandon() => native.Check(Native.gate_once_abandon(native.Id));

        public NativeHandle Override(T value, NativeHandle ofTool)
        {
            using (var handle = Wrap(new Box(value)))
            {
                native.Check(Native.gate_once_override(native.Id, handle.Id, out var scope));
                return ofTool.WithSameLifetime(scope, HandleKind.Override);
            }
        }

        /// <summary>With no factory, this can only wait for somebody else's run.</summary>
        public T Get(Func<T> factory, Wait wait)
        {
            AsyncHoldChain.Runs.CheckNotInside(native);
            native.Check(wait.Block(BeginCall, native.Id, out var begun));
            if (begun.Run == 0)
                return Result(begun.View.Take());
            using (var run = new NativeHandle(begun.Run, HandleKind.Run))
            {
                if (factory == null)
                    throw NoFactory("a blocking call can run; give one to Get, or use GetAsync with an async one");
                T value;
                try
                {
                    value = factory();
                }
                catch (Exception error)
                {
                    Fail(run, error);
                    throw;
                }
                return Commit(run, value);
            }
        }

        public async Task<T> GetAsync(Func<CancellationToken, Task<T>> factory, Wait wait)
        {
            AsyncHoldChain.Runs.CheckNotInside(native);
            var began = Stopwatch.GetTimestamp();
            var caller = CallerContext.Capture();
            var request = Begin(StartBegin, wait, caller);
            // This repeats only if a shielded run is abandoned, and the next run falls to this caller too.
            for (var hasToWait = !request.IsCompleted; ; hasToWait = true)
            {
                NativeHandle run = null;
                try
                {
                    // A request fails at once with Deadlock if a sync factory is running further up this stack.
                    if (request.Exception?.InnerException is DeadlockException reentry)
                        throw AsyncHoldChain.Runs.Reentry(reentry.Message);
                    var begun = await request.ConfigureAwait(false);
                    run = begun as NativeHandle;
                    if (run == null)
                        return Result(begun);
                }
                finally
                {
                    if (run == null)
                        caller.Dispose();
                }
                if (!isShielded || factory == null)
                    return await Run(run, factory, caller, hasToWait, wait.Token).ConfigureAwait(false);
                var ofRun = caller;
                caller = caller.Copy();
                request = Follow(run.Id, wait.Remaining(began), caller);
                LogIfUnseen(Run(run, factory, ofRun, hasToWait, CancellationToken.None), request, tool);
            }
        }

        /// <summary>If the factory's task can never end, this frame is collected, and a waiter takes over.</summary>
        private async Task<T> Run(
            NativeHandle run, Func<CancellationToken, Task<T>> factory, CallerContext caller, bool hasWaited,
            CancellationToken token)
        {
            using (caller)
            using (run)
            using (AsyncHoldChain.Runs.Join(run.Id))
            {
                if (factory == null)
                    throw NoFactory("can be run; give one to its constructor or to GetAsync, or set a value first");
                if (hasWaited)
                    await caller;
                T value;
                try
                {
                    value = await Errors.IsTask(caller.Start(factory, token), "factory", tool).ConfigureAwait(false);
                }
                catch (Exception error)
                {
                    // Some libraries, such as database clients, report a cancellation as an exception of their own.
                    if (!token.IsCancellationRequested)
                        Fail(run, error);
                    throw;
                }
                return Commit(run, value);
            }
        }

        private Task<object> Begin(StartRequest start, Wait wait, CallerContext caller) =>
            Request.ForBegun(tool, wait, start, granted => Accept(granted, caller));

        private Task<object> Follow(ulong run, Wait wait, CallerContext caller)
        {
            StartRequest start = (IntPtr callback, IntPtr context, out ulong request) =>
                Native.gate_run_follow_async(run, callback, context, out request);
            return Begin(start, wait, caller);
        }

        /// <summary>Nobody awaits a shielded run itself, so its failure is logged if its caller has left.</summary>
        private static void LogIfUnseen(Task run, Task follower, object tool) => run.ContinueWith(
            _ =>
            {
                var error = run.Exception?.InnerException;
                if (error != null && (follower.IsCanceled || follower.IsFaulted))
                    Failures.Warn($"the shielded factory of {tool} failed after its caller had left: {error}");
            },
            CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default);

        private static object Accept(Begun begun, CallerContext caller)
        {
            if (begun.Run == 0)
                return begun.View.Take();
            if (caller.IsWatched)
                caller.NoteGrant(Native.gate_run_seat(begun.Run));
            return new NativeHandle(begun.Run, HandleKind.Run);
        }

        private T Result(object stored)
        {
            GC.KeepAlive(tool);
            (stored as ExceptionDispatchInfo)?.Throw();
            return ((Box)stored).Value;
        }

        private Status StartBegin(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_once_begin_async(native.Id, callback, context, out request);

        private T Commit(NativeHandle run, T value)
        {
            using (var handle = Wrap(new Box(value)))
            {
                run.Check(Native.gate_run_commit(run.Id, handle.Id, out var view));
                run.Disown();
                return Result(view.Take());
            }
        }

        /// <summary>A cancellation is not recorded, so disposing the run aborts it.</summary>
        private void Fail(NativeHandle run, Exception error)
        {
            if (IsCancellation(error))
                return;
            using (var detail = Wrap(ExceptionDispatchInfo.Capture(error)))
                run.Check(Native.gate_run_fail(run.Id, FactoryFailed, detail.Id));
            run.Disown();
        }

        private static bool IsCancellation(Exception error)
        {
            // Task.Wait, Task.WaitAll and Task.Result wrap cancellations.
            if (error is AggregateException all && all.InnerExceptions.Count > 0)
                return all.InnerExceptions.All(IsCancellation);
            return error is OperationCanceledException || error is ThreadInterruptedException ||
                   error is ThreadAbortException;
        }

        private NativeHandle Wrap(object item)
        {
            Errors.Check(Native.gate_handle_new(roots.Add(item), GcRoots.Destroy, out var handle));
            return new NativeHandle(handle, HandleKind.Handle);
        }

        private Exception NoFactory(string remedy) =>
            new ArgumentException($"{tool} is empty, and has no factory that {remedy}", "factory");

        internal sealed class Box
        {
            public readonly T Value;
            private Task<T> task;

            public Box(T value)
            {
                Value = value;
            }

            public Task<T> Completed => task ?? (task = Task.FromResult(Value));

            public static bool TryRead(Box box, out T value)
            {
                value = box == null ? default(T) : box.Value;
                return box != null;
            }
        }
    }
}
