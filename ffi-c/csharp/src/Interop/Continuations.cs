using System;
using System.Collections.Generic;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// Who waits for a task. No public member says, so this reads the runtime's fields. Where it finds one that it
    /// does not know, the answer is false.
    /// </summary>
    internal static class Continuations
    {
        private const BindingFlags Fields = BindingFlags.Instance | BindingFlags.NonPublic | BindingFlags.Public;

        private static readonly FieldInfo OfTask = typeof(Task).GetField("m_continuationObject", Fields);
        private static readonly FieldInfo ActionOfAwait = Field("AwaitTaskContinuation", "m_action");

        private static readonly FieldInfo ContextOfAwait =
            Field("SynchronizationContextAwaitTaskContinuation", "m_syncContext");

        /// <summary>The tasks that cannot end before what they continue. That of WhenAny, for one, can.</summary>
        private static readonly string[] DependentTasks = { "AsyncStateMachineBox", "WhenAllPromise", "UnwrapPromise" };

        private static readonly ConditionalWeakTable<Task, Task> CompletedBy = new ConditionalWeakTable<Task, Task>();

        /// <summary>Records that whoever waits for <paramref name="result"/> needs this async method to run.</summary>
        public static void NoteCompletes(Task method, Task result) => CompletedBy.Add(method, result);

        /// <summary>Whether an unfinished task has one awaiter, which will resume on this context.</summary>
        public static bool ResumesOn(Task task, SynchronizationContext context) =>
            Read(ContextOfAwait, Read(OfTask, task)) == context;

        /// <summary>Whether the task surely cannot end until this continuation has run.</summary>
        public static bool IsNeededBy(object continuation, Task task) =>
            Reaches(continuation, waiter => waiter == task, crossesContexts: true);

        /// <summary>Whether a thread is blocked on a task that needs this continuation, and no context.</summary>
        public static bool BlocksAThread(object continuation) =>
            Reaches(continuation, waiter => waiter is ManualResetEventSlim, crossesContexts: false);

        private static bool Reaches(object continuation, Func<object, bool> isGoal, bool crossesContexts)
        {
            var seen = new HashSet<Task>();
            var pending = new Stack<object>(new[] { continuation });
            while (pending.Count > 0)
            {
                var next = pending.Pop();
                if (next is List<object> several)
                {
                    // The runtime grows the list under this lock, but clears its items without it.
                    lock (several)
                        Array.ForEach(several.ToArray(), pending.Push);
                    continue;
                }
                if (crossesContexts || next?.GetType() == ActionOfAwait?.DeclaringType)
                    next = Read(ActionOfAwait, next) ?? next;
                var task = DependentTask(next);
                if (task != null && CompletedBy.TryGetValue(task, out var result))
                    task = result;
                if (task == null ? !(next is Task) && isGoal(next) : isGoal(task))
                    return true;
                if (task != null && seen.Add(task))
                    pending.Push(Read(OfTask, task));
            }
            return false;
        }

        private static Task DependentTask(object continuation)
        {
            var target = continuation is Action action ? action.Target : continuation;
            if (target is Task task)
                return Array.Exists(DependentTasks, name => task.GetType().Name.Contains(name)) ? task : null;
            // Mono and .NET Framework keep an async method's task in its state machine's builder.
            var machine = target?.GetType().GetField("m_stateMachine", Fields)?.GetValue(target) as IAsyncStateMachine;
            foreach (var field in machine?.GetType().GetFields(Fields) ?? new FieldInfo[0])
            {
                if (field.FieldType.Name.StartsWith(nameof(AsyncTaskMethodBuilder), StringComparison.Ordinal))
                    return field.FieldType.GetProperty("Task")?.GetValue(field.GetValue(machine)) as Task;
            }
            return null;
        }

        private static FieldInfo Field(string type, string name) =>
            Type.GetType("System.Threading.Tasks." + type)?.GetField(name, Fields);

        private static object Read(FieldInfo field, object owner) =>
            field?.DeclaringType.IsInstanceOfType(owner) == true ? field.GetValue(owner) : null;
    }
}
