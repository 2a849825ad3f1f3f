using System;

namespace LibGate
{
    /// <summary>
    /// The base of the failures for which .NET has no usual type. Thrown itself, it is a fault in libgate.
    /// </summary>
    public class GateException : InvalidOperationException
    {
        internal GateException(string message) : base(message)
        {
        }
    }

    /// <summary>The caller came back to something that it holds, or its wait could never end.</summary>
    public sealed class DeadlockException : GateException
    {
        internal DeadlockException(string message) : base(message)
        {
        }
    }

    /// <summary>The group already has as many waiters as its <see cref="GroupOptions.MaxWaiting"/> allows.</summary>
    public sealed class GateFullException : GateException
    {
        internal GateFullException(string message) : base(message)
        {
        }
    }

    /// <summary>The property is frozen.</summary>
    public sealed class FrozenException : GateException
    {
        internal FrozenException(string message) : base(message)
        {
        }
    }

    /// <summary>Another thread was using the object when native code forked this process.</summary>
    public sealed class ForkedException : GateException
    {
        internal ForkedException(string message) : base(message)
        {
        }
    }

    /// <summary>A pin token is unknown, or has been redeemed already.</summary>
    public sealed class InvalidHandleException : GateException
    {
        internal InvalidHandleException(string message) : base(message)
        {
        }
    }

    /// <summary>One of libgate's limits was reached, or a sum overflowed. Nothing was changed.</summary>
    public sealed class LimitExceededException : GateException
    {
        internal LimitExceededException(string message) : base(message)
        {
        }
    }
}
