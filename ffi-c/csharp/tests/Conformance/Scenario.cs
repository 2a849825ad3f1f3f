using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

/// <summary>Runs one scenario of conformance/README.md.</summary>
sealed partial class Scenario
{
    static readonly HashSet<string> Queries = new HashSet<string>
    {
        "log", "state", "held", "gate.snapshot", "gate.groups", "keys.len", "once.peek", "map.len", "handle.closed",
        "registry.members", "property.get", "gate.stats",
    };

    static readonly HashSet<string> RequestSteps = new HashSet<string>
    {
        "gate.acquire", "keys.acquire", "once.start", "once.finish", "property.wait", "gate.idle", "keys.acquire-all",
    };

    readonly Dictionary<string, object> objects = new Dictionary<string, object>();
    readonly List<Request> requests = new List<Request>();
    // The finalizer thread runs callbacks too, so these three are locked.
    readonly List<string> log = new List<string>();
    readonly List<string[]> stored = new List<string[]>();
    readonly List<string> mismatches = new List<string>();
    bool collects;

    public static IEnumerable<KeyValuePair<string, Action>> All()
    {
        var files = Directory.GetFiles(Path.Combine(Runner.Checkout, "conformance/scenarios"), "*.txt");
        var scenarios = new List<List<string>>();
        foreach (var line in files.OrderBy(file => file).SelectMany(File.ReadAllLines))
        {
            if (line.StartsWith("scenario ", StringComparison.Ordinal))
                scenarios.Add(new List<string>());
            if (line != "" && line[0] != '#')
                scenarios.Last().Add(line);
        }
        Check.True(scenarios.Any(), "finding a scenario");
        return scenarios.Select(lines => Runner.Test(lines[0], () => new Scenario().Run(lines.Skip(1))));
    }

    void Run(IEnumerable<string> lines)
    {
        foreach (var line in lines)
        {
            var words = line.Split(' ');
            // Handles must leave nothing on this stack, or `drop` could not collect them.
            if (words[0].StartsWith("handle.") || words[0].StartsWith("registry."))
                Check.Aside(() => Step(words, mayWait: true));
            else
                Step(words, mayWait: true);
            lock (mismatches)
                Check.Equal("", string.Join("\n", mismatches));
        }
        Check.Equal("", string.Join("\n", stored.Select(words => "never ran: " + string.Join(" ", words))));
        var unfinished = new[] { "waiting", "running", "held" };
        Check.True(!requests.Any(request => unfinished.Contains(request.State)), "every request having ended");
    }

    void Step(string[] words, bool mayWait)
    {
        if (words[0] == "on")
        {
            lock (stored)
                stored.Add(words.Skip(1).ToArray());
            return;
        }
        var step = words.TakeWhile(word => word != "->").ToArray();
        var expected = step.Length == words.Length ? "ok" : string.Join(" ", words.Skip(step.Length + 1));
        var query = Queries.Contains(step[0]) ? step : null;
        var result = Outcome(() => Perform(step));
        if (RequestSteps.Contains(step[0]))
        {
            query = new[] { "state", step[1] };
            result = Outcome(() => Perform(query));
        }
        for (var deadline = DateTime.UtcNow.AddSeconds(10);
             result != expected && query != null && mayWait && DateTime.UtcNow < deadline;
             result = Outcome(() => Perform(query)))
        {
            if (collects)
                Check.Collect();
            Thread.Sleep(1);
        }
        if (result != expected)
        {
            lock (mismatches)
                mismatches.Add($"`{string.Join(" ", words)}` gave {result}");
        }
        else if (step[0] == "log" && expected != "-")
        {
            lock (log)
                log.RemoveRange(0, expected.Split(' ').Length);
        }
    }

    void Callback(string entry)
    {
        lock (log)
            log.Add(entry);
        List<string[]> steps;
        lock (stored)
        {
            steps = stored.FindAll(words => words[0] == entry);
            stored.RemoveAll(words => words[0] == entry);
        }
        foreach (var words in steps)
        {
            if (words[1] == "fail")
                throw new Planned();
            Step(words.Skip(1).ToArray(), mayWait: false);
        }
    }

    static string Outcome(Func<object> operation)
    {
        try
        {
            var result = operation();
            return result is bool ? result.ToString().ToLowerInvariant() : result?.ToString() ?? "-";
        }
        catch (Exception error)
        {
            return KindOf(error);
        }
    }

    static string KindOf(Exception error)
    {
        if (error is Planned || (error as AggregateException)?.InnerExceptions.All(inner => inner is Planned) == true)
            return "Failed";
        if (error is OperationCanceledException)
            return "Cancelled";
        if (error is ObjectDisposedException)
            return "Closed";
        if (error is ArgumentException)
            return "InvalidArgument";
        if (error is GateFullException)
            return "Full";
        if (error is TimeoutException || error is GateException)
            return error.GetType().Name.Replace("Exception", "");
        return error.ToString();
    }

    static string List<T>(IEnumerable<T> items)
    {
        var text = string.Join(" ", items);
        return text == "" ? null : text;
    }

    Request Find(string name) => requests.Last(request => request.Name == name);

    string Start<T>(string name, Func<Request, Task<T>> call)
    {
        var request = new Request { Name = name };
        requests.Add(request);
        Task<T> task;
        try
        {
            task = call(request);
        }
        catch (Exception error)
        {
            task = Task.FromException<T>(error);
        }
        request.Task = task;
        request.Result = () => task.GetAwaiter().GetResult();
        return "ok";
    }

    sealed class Request
    {
        public readonly CancellationTokenSource Cancellation = new CancellationTokenSource();
        public string Name;
        public Task Task;
        public Func<object> Result;
        public volatile TaskCompletionSource<long> Factory;
        bool isReleased;

        public Permit Permit => Task.Status == TaskStatus.RanToCompletion ? Result() as Permit : null;

        public string State
        {
            get
            {
                if (!Task.IsCompleted)
                    return Factory == null ? "waiting" : "running";
                if (Permit != null)
                    return isReleased ? "released" : "held";
                return Outcome(Result);
            }
        }

        public Task<long> RunFactory(CancellationToken token)
        {
            var factory = new TaskCompletionSource<long>();
            token.Register(() => factory.TrySetCanceled(token));
            Factory = factory;
            return factory.Task;
        }

        public void Release()
        {
            Permit.Release();
            isReleased = true;
        }

        public void Cancel()
        {
            Cancellation.Cancel();
            Check.Until(() => Task.IsCompleted, "the end of a cancelled request");
            if (Permit != null)
                Release();
        }
    }
}
