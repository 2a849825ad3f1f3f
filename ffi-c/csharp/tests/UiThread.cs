using System;
using System.Collections.Concurrent;
using System.Threading;
using System.Threading.Tasks;

/// <summary>A thread with a message loop, as WinForms and WPF have.</summary>
sealed class UiThread : SynchronizationContext
{
    readonly BlockingCollection<Action> messages = new BlockingCollection<Action>();
    readonly Thread[] threads;

    UiThread(int count)
    {
        threads = new Thread[count];
        for (var i = 0; i < count; i++)
        {
            threads[i] = new Thread(Loop) { IsBackground = true };
            threads[i].Start();
        }
    }

    public bool IsCurrent => Array.IndexOf(threads, Thread.CurrentThread) >= 0;

    public int Backlog => messages.Count;

    /// <summary>With several threads it is like a test runner's context.</summary>
    public static void Run(Func<UiThread, Task> body, int threads = 1)
    {
        var ui = new UiThread(threads);
        ui.Start(() => body(ui)).GetAwaiter().GetResult();
        ui.messages.Add(null);
    }

    /// <summary>Runs a handler as a message of its own.</summary>
    public Task Start(Func<Task> handler)
    {
        var started = new TaskCompletionSource<Task>();
        Post(_ => started.SetResult(Call(handler)), null);
        return started.Task.Unwrap();
    }

    public override void Post(SendOrPostCallback callback, object state) => messages.Add(() => callback(state));

    public override SynchronizationContext CreateCopy() => this;

    static async Task Call(Func<Task> handler) => await handler();

    void Loop()
    {
        SetSynchronizationContext(this);
        for (Action message; (message = messages.Take()) != null;)
            message();
        messages.Add(null);
    }
}
