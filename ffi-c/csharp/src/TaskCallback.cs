using System.ComponentModel;
using System.Threading.Tasks;

namespace LibGate
{
    /// <summary>
    /// Catches a lambda that returns a task, which would otherwise convert to an Action and never be awaited. The
    /// overloads that take one refuse it.
    /// </summary>
    /// <remarks>It is generic so that no other lambda, method or null can choose those overloads.</remarks>
    [EditorBrowsable(EditorBrowsableState.Never)]
    public delegate TTask TaskCallback<in T, out TTask>(T argument) where TTask : Task;
}
