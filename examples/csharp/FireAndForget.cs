// A sound player that nothing refers to stays alive until its native callback fires.
using System;
using System.Collections.Generic;
using LibGate;

// Stands in for a C library, which keeps only a pointer-sized piece of user data.
static class Audio
{
    static readonly Queue<IntPtr> Playing = new Queue<IntPtr>();

    public static void Play(IntPtr userData) => Playing.Enqueue(userData);

    public static void Finish(Action<IntPtr> callback) => callback(Playing.Dequeue());
}

static class FireAndForget
{
    static string stopped;

    static void Play(string sound)
    {
        var player = new Handle<string>(sound);
        player.OnFinalize(name => stopped = name);
        Audio.Play((IntPtr)player.Pin());
    }

    static void OnFinished(IntPtr userData) => Handle<string>.Unpin((long)userData).Close();

    static void Main()
    {
        Play("chime");
        GC.Collect();
        GC.WaitForPendingFinalizers();
        if (stopped != null)
            throw new Exception("the player was collected while it played");

        Audio.Finish(OnFinished);
        if (stopped != "chime")
            throw new Exception("the player was not cleaned up");
        Console.WriteLine("the chime played to its end");
    }
}
