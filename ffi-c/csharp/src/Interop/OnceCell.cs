using System;
using System.Runtime.ExceptionServices;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>A native Once, whether on its own or under a key. Factories run here, off libgate's frames.</summary>
    internal struct OnceCell<T>
    {
        private const int FactoryFailed = 1;

        private static readonly Blocking<ulong, Begun> BeginCall = Native.gate_once_begin;

        private readonly Owned native;
        private readonly Vault vault;
        private readonly object tool;

        public OnceCell(Owned native, Vault vault, object tool)
        {
            this.native = native;
            this.vault = vault;
            this.tool = tool;
        }

        /// <summary>The value in a view, or null if it is empty. This ends its lease.</summary>
        public static Box Open(View view) => (Box)Take(view);

        public Box Peek()
        {
            native.Check(Native.gate_once_peek(native.Id, out var view));
            var box = Open(view);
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

        public Owned Override(T value, Owned ofTool)
        {
            using (var handle = Wrap(new Box(value)))
            {
                native.Check(Native.gate_once_override(native.Id, handle.Id, out var scope));
                return ofTool.Alongside(scope, Kind.Override);
            }
        }

        /// <summary>With no factory, this can only wait for somebody else's run.</summary>
        public T Get(Func<T> factory, Wait wait)
        {
            Flow.Runs.CheckNotInside(native);
            native.Check(wait.Block(BeginCall, native.Id, out var begun));
            if (begun.Run == 0)
                return Result(Take(begun.View));
            using (var run = new Owned(begun.Run, Kind.Run))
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
            Flow.Runs.CheckNotInside(native);
            using (var caller = CallerContext.Capture())
            {
                var request = Request.ForBegun(tool, wait, StartBegin, granted => Accept(granted, caller));
                var hasToWait = !request.IsCompleted;
                // Only a sync factory further up this thread's stack fails a request so.
                if (request.Exception?.InnerException is DeadlockException reentry)
                    throw Flow.Runs.Reentry(reentry.Message);
                var begun = await request.ConfigureAwait(false);
                if (!(begun is Owned))
                    return Result(begun);
                // If the factory's task can never end, this frame is collected, and a waiter takes over.
                using (var run = (Owned)begun)
                using (Flow.Runs.Join(run.Id))
                {
                    if (factory == null)
                        throw NoFactory("can be run; give one to its constructor or to GetAsync, or set a value first");
                    if (hasToWait)
                        await caller;
                    T value;
                    try
                    {
                        var task = caller.Start(factory, wait.Token);
                        value = await Errors.IsTask(task, "factory", tool).ConfigureAwait(false);
                    }
                    catch (Exception error)
                    {
                        Fail(run, error);
                        throw;
                    }
                    return Commit(run, value);
                }
            }
        }

        private static object Accept(Begun begun, CallerContext caller)
        {
            if (begun.Run == 0)
                return Take(begun.View);
            if (caller.IsWatched)
                caller.NoteGrant(Native.gate_run_seat(begun.Run));
            return new Owned(begun.Run, Kind.Run);
        }

        private static object Take(View view)
        {
            if (view.Lease == 0)
                return null;
            var item = Vault.Find(view.Value);
            Native.gate_lease_release(view.Lease);
            return item;
        }

        private T Result(object stored)
        {
            GC.KeepAlive(tool);
            (stored as ExceptionDispatchInfo)?.Throw();
            return ((Box)stored).Value;
        }

        private Status StartBegin(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_once_begin_async(native.Id, callback, context, out request);

        private T Commit(Owned run, T value)
        {
            using (var handle = Wrap(new Box(value)))
            {
                run.Check(Native.gate_run_commit(run.Id, handle.Id, out var view));
                run.Disown();
                return Result(Take(view));
            }
        }

        /// <summary>A cancellation is not recorded, so disposing the run aborts it.</summary>
        private void Fail(Owned run, Exception error)
        {
            if (IsCancellation(error))
                return;
            using (var detail = Wrap(ExceptionDispatchInfo.Capture(error)))
                run.Check(Native.gate_run_fail(run.Id, FactoryFailed, detail.Id));
            run.Disown();
        }

        private static bool IsCancellation(Exception error)
        {
            // Task.Wait and Task.Result wrap a cancellation.
            if (error is AggregateException all && all.InnerExceptions.Count == 1)
                return IsCancellation(all.InnerException);
            return error is OperationCanceledException || error is ThreadInterruptedException ||
                   error is ThreadAbortException;
        }

        private Owned Wrap(object item)
        {
            Errors.Check(Native.gate_handle_new(vault.Lend(item), Vault.Destroy, out var handle));
            return new Owned(handle, Kind.Handle);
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
