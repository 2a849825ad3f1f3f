using System;
using System.Text;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>Turns statuses into exceptions.</summary>
    internal static class Errors
    {
        public static void Check(Status status)
        {
            if (status != Status.Ok)
                throw From(status, LastMessage());
        }

        public static Exception From(Status status, string message)
        {
            switch (status)
            {
                case Status.Timeout:
                    return new TimeoutException(message);
                case Status.Cancelled:
                    return new OperationCanceledException(message);
                case Status.Closed:
                    return new ObjectDisposedException(null, message);
                case Status.Deadlock:
                    return new DeadlockException(message);
                case Status.Frozen:
                    return new FrozenException(message);
                case Status.Forked:
                    return new ForkedException(message);
                case Status.InvalidArgument:
                    return new ArgumentException(message);
                case Status.InvalidHandle:
                    return new InvalidHandleException(message);
                case Status.LimitExceeded:
                    return new LimitExceededException(message);
                case Status.Full:
                    return new GateFullException(message);
                case Status.CallbackFailed:
                    Failures.ThrowNewest();
                    return new GateException(message);
                default:
                    return new GateException(message);
            }
        }

        public static unsafe string LastMessage()
        {
            var length = (int)Native.gate_last_error_copy(null, UIntPtr.Zero);
            var message = new byte[length + 1];
            fixed (byte* buffer = message)
                Native.gate_last_error_copy(buffer, (UIntPtr)message.Length);
            return Encoding.UTF8.GetString(message, 0, length);
        }

        /// <summary>libgate cannot see awaits, and one is the usual reason why a thread is still inside.</summary>
        public static Exception AwaitInsideScope(string asyncForm, string message) => new DeadlockException(
            "an await inside a Scope is the usual cause of this: its thread stays inside while it runs other code, " +
            $"so use {asyncForm} there, or in an iterator a Permit. Otherwise: {message}");

        public static TTask IsTask<TTask>(TTask result, string function, object tool) where TTask : Task =>
            result ?? throw new ArgumentException($"the {function} of {tool} returned null; return a task");

        public static T NotNull<T>(T argument, string name)
        {
            if (argument == null)
                throw new ArgumentNullException(name);
            return argument;
        }
    }
}
