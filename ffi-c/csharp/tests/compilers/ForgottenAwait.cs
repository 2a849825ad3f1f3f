// Each marked line must get that error, and no other line any.

using LibGate;

static class ForgottenAwait
{
    static void Main()
    {
        var group = new Gate().Group("one");
        var rows = new KeyedLock();
        using (group.EnterAsync()) { } // CS1674
        using (group.EnterAsync().ConfigureAwait(false)) { } // CS1674
        using (rows.EnterReadAsync(1)) { } // CS1674
        using (rows.EnterWriteAsync(1)) { } // CS1674
    }
}
