// Reset all of a program's static state, override a lazy static in a test, and assign a field only once.
using System;
using LibGate;

static class Statics
{
    static readonly Registry<Once<string>> All = new Registry<Once<string>>();
    static int sessions;

    public static readonly Once<string> Session = Track(new Once<string>(() => $"session {++sessions}"));
    public static readonly Once<string> Region = Track(new Once<string>());

    public static void Reset() => All.Broadcast(once => once.Reset());

    static Once<string> Track(Once<string> once)
    {
        All.Add(once);
        return once;
    }
}

static class ResetStatics
{
    static void Main()
    {
        Expect(Statics.Region.Set("north") && !Statics.Region.Set("south"));
        Expect(Statics.Session.Get() == "session 1");
        using (Statics.Session.Override("fake"))
            Expect(Statics.Session.Get() == "fake");
        Expect(Statics.Session.Get() == "session 1");

        Statics.Reset();
        Expect(!Statics.Region.IsSet && Statics.Session.Get() == "session 2");
        Console.WriteLine("every static was reset");
    }

    static void Expect(bool condition)
    {
        if (!condition)
            throw new Exception("a static has the wrong value");
    }
}
