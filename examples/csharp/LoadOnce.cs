// A model is loaded once, however many tasks ask for it, and anyone can ask whether it is loaded.
using System;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

static class LoadOnce
{
    static readonly Once<float[]> Model = new Once<float[]>(LoadAsync, name: "model");
    static int loads;

    static async Task<float[]> LoadAsync(CancellationToken token)
    {
        Interlocked.Increment(ref loads);
        await Task.Delay(20, token);
        return new[] { 0.25f, 0.75f };
    }

    static void Main()
    {
        var wasLoaded = Model.IsSet;
        var models = Task.WhenAll(Enumerable.Range(0, 16).Select(_ => Task.Run(() => Model.GetAsync()))).Result;
        if (wasLoaded || !Model.IsSet || loads != 1 || models.Distinct().Count() != 1)
            throw new Exception("the model was not loaded exactly once");
        Console.WriteLine("16 tasks shared one load");
    }
}
