using System;
using System.IO;
using System.Linq;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

/// <summary>
/// `roslyn.exe VERSION OUTPUT FILE...` compiles the .cs files against the .dll files, and prints
/// each warning and error. It stands in for csc, which comes only with the SDK.
/// </summary>
static class Roslyn
{
    static void Main(string[] arguments)
    {
        if (!LanguageVersionFacts.TryParse(arguments[0], out var version))
            throw new ArgumentException($"there is no C# {arguments[0]}");
        var isLibrary = arguments[1].EndsWith(".dll", StringComparison.Ordinal);
        var parsing = new CSharpParseOptions(version, isLibrary ? DocumentationMode.Diagnose : DocumentationMode.None);
        var files = arguments.Skip(2).ToLookup(Path.GetExtension);
        var compilation = CSharpCompilation.Create(
            Path.GetFileNameWithoutExtension(arguments[1]),
            files[".cs"].Select(path => CSharpSyntaxTree.ParseText(File.ReadAllText(path), parsing, path)),
            files[".dll"].Select(path => MetadataReference.CreateFromFile(path)),
            new CSharpCompilationOptions(
                isLibrary ? OutputKind.DynamicallyLinkedLibrary : OutputKind.ConsoleApplication, allowUnsafe: true));
        foreach (var diagnostic in compilation.Emit(arguments[1]).Diagnostics)
        {
            if (diagnostic.Severity >= DiagnosticSeverity.Warning)
                Console.WriteLine(diagnostic);
        }
    }
}
