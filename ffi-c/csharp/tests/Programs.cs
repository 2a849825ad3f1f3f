using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.IO;
using System.Linq;

/// <summary>Runs other programs on the same runtime as this one.</summary>
static class Programs
{
    public static readonly bool IsMono = Type.GetType("Mono.Runtime") != null;

    static readonly string Self = typeof(Programs).Assembly.Location;

    public static IEnumerable<KeyValuePair<string, Action>> Examples() =>
        from path in Directory.GetFiles(Path.Combine(Runner.Checkout, "examples/csharp"), "*.cs")
        let name = Path.GetFileNameWithoutExtension(path)
        select Runner.Test($"example {name}", () => Run(Path.Combine(Path.GetDirectoryName(Self), name + ".exe"), ""));

    public static string Child(string name) => Run(Self, $"--child {name}");

    /// <summary>Gives what it printed, and checks that it ended cleanly.</summary>
    static string Run(string program, string arguments)
    {
        var runtime = IsMono ? "mono" : Process.GetCurrentProcess().MainModule.FileName;
        var start = new ProcessStartInfo(runtime, $"\"{program}\" {arguments}")
        {
            UseShellExecute = false,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        using (var process = Process.Start(start))
        {
            var output = Check.Spawn(() => process.StandardOutput.ReadToEnd());
            var errors = Check.Spawn(() => process.StandardError.ReadToEnd());
            if (!process.WaitForExit(30000))
            {
                process.Kill();
                throw new TimeoutException("the program does not exit");
            }
            Check.Equal("", errors.Result);
            Check.Equal(0, process.ExitCode);
            return output.Result.Trim();
        }
    }
}
