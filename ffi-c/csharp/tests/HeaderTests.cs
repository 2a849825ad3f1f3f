using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;
using static Check;

/// <summary>Compares the P/Invoke layer with gate.h, by reducing both to shapes such as `i32(u64,*u64)`.</summary>
static class HeaderTests
{
    const BindingFlags Statics = BindingFlags.Public | BindingFlags.Static;

    static readonly Assembly Wrapper = typeof(LibGate.Gate).Assembly;

    static readonly string Header =
        Regex.Replace(File.ReadAllText(Path.Combine(Runner.Checkout, "include/gate.h")), @"(?s)/\*.*?\*/", "");

    static readonly Dictionary<string, string> Primitives = new Dictionary<string, string>
    {
        ["void"] = "void", ["char"] = "u8", ["int32_t"] = "i32", ["uint32_t"] = "u32", ["int64_t"] = "i64",
        ["uint64_t"] = "u64", ["size_t"] = "size",
        ["Void"] = "void", ["Byte"] = "u8", ["Int32"] = "i32", ["UInt32"] = "u32", ["Int64"] = "i64",
        ["UInt64"] = "u64", ["UIntPtr"] = "size", ["IntPtr"] = "*void", ["Status"] = "i32",
    };

    static readonly Dictionary<string, string> Macros = new Dictionary<string, string>
    {
        ["UINT64_MAX"] = ulong.MaxValue.ToString(),
        ["INT64_MAX"] = long.MaxValue.ToString(),
        ["INT32_MIN"] = int.MinValue.ToString(),
    };

    public static void Functions_and_their_structs_match()
    {
        var functions = Interop("Native").GetMethods(Statics);
        True(functions.Length > 50);
        foreach (var function in functions)
            Equal($"{function.Name} {Prototype(function.Name)}", $"{function.Name} {Shape(function)}");
    }

    public static void Callback_types_match()
    {
        var callbacks = new Dictionary<string, string>
        {
            ["interrupt"] = "Interrupt", ["destructor"] = "Destructor", ["permit_callback"] = "PermitCallback",
            ["version_callback"] = "PermitCallback", ["write_callback"] = "PermitCallback",
            ["begun_callback"] = "BegunCallback", ["value_callback"] = "ValueCallback", ["equals"] = "ValueCallback",
            ["member_callback"] = "MemberCallback", ["int_subscriber"] = "IntSubscriber",
            ["entry_callback"] = "EntryCallback", ["idle_callback"] = "IdleCallback",
            ["switch_hook"] = "SwitchCallback",
        };
        foreach (var pair in callbacks)
            Equal(Prototype($@"\(\*gate_{pair.Key}\)"), Shape(Interop(pair.Value).GetMethod("Invoke")));
    }

    public static void Constants_and_status_numbers_match()
    {
        foreach (var field in Interop("Constants").GetFields(Statics).Concat(Interop("Status").GetFields(Statics)))
        {
            var name = "GATE_" + Snake(field.Name).ToUpperInvariant();
            var value = Find($@"#define {name} (\S+)").Groups[1].Value;
            var expected = Macros.ContainsKey(value) ? Macros[value] : value;
            Equal($"{name} {expected}", $"{name} {field.GetRawConstantValue()}");
        }
        // The statuses are the one run of macros that counts up from GATE_OK.
        var fromOk = Header.Substring(Find("#define GATE_OK").Index);
        var numbers = Regex.Matches(fromOk, @"#define \w+ (\S+)").Cast<Match>();
        var statuses = numbers.TakeWhile((match, index) => match.Groups[1].Value == index.ToString());
        Equal(statuses.Count(), Enum.GetValues(Interop("Status")).Length);
    }

    public static void Every_callback_is_static_and_marked_as_IL2CPP_needs()
    {
        foreach (var type in Wrapper.GetTypes().Where(type => !type.ContainsGenericParameters))
            RuntimeHelpers.RunClassConstructor(type.TypeHandle);
        var field = Interop("FunctionPointers").GetField("Functions", BindingFlags.NonPublic | BindingFlags.Static);
        var functions = ((List<object>)field.GetValue(null)).Cast<Delegate>().ToList();
        Equal(Programs.IsMono ? 11 : 10, functions.Count);
        foreach (var function in functions)
        {
            var method = function.Method;
            True(method.IsStatic && !method.IsGenericMethod && !method.DeclaringType.IsGenericType, method.Name);
            var mark = method.CustomAttributes.Single(it => it.AttributeType.Name == "MonoPInvokeCallbackAttribute");
            Equal(function.GetType(), mark.ConstructorArguments.Single().Value);
        }
        // No other delegate reaches native code.
        var parameters = Interop("Native").GetMethods(Statics).SelectMany(function => function.GetParameters());
        True(!parameters.Any(parameter => typeof(Delegate).IsAssignableFrom(parameter.ParameterType)));
        var sources = Directory.GetFiles(
            Path.Combine(Runner.Checkout, "ffi-c/csharp/src"), "*.cs", SearchOption.AllDirectories);
        Equal(1, sources.Count(source => File.ReadAllText(source).Contains("GetFunctionPointerForDelegate")));
    }

    public static void The_version_is_that_of_the_library() =>
        Equal(Find("#define GATE_VERSION \"(.*)\"").Groups[1].Value,
            Wrapper.GetCustomAttribute<AssemblyInformationalVersionAttribute>().InformationalVersion);

    public static void Nothing_of_the_interop_layer_is_public() =>
        True(Wrapper.GetExportedTypes().All(type => type.Namespace == "LibGate"));

    static Type Interop(string name) => Wrapper.GetType("LibGate.Interop." + name, true);

    static string Snake(string name) => Regex.Replace(name, "(?<=.)([A-Z])", "_$1").ToLowerInvariant();

    static Match Find(string pattern)
    {
        var match = Regex.Match(Header, pattern);
        True(match.Success, $"{pattern} in gate.h");
        return match;
    }

    static string Prototype(string name)
    {
        var match = Find($@"\n(?:typedef )?(\w+) {name}\(([^)]*)\);");
        var parameters = match.Groups[2].Value.Split(',').Where(parameter => parameter != "void");
        var shapes = parameters.Select(parameter => Declared(parameter, named: false));
        return $"{ShapeInC(match.Groups[1].Value)}({string.Join(",", shapes)})";
    }

    static string Declared(string declaration, bool named)
    {
        var parts = Regex.Match(declaration.Replace("*const ", "*"), @"(\w+) (\**)(\w+)\s*$").Groups;
        return (named ? parts[3].Value + ":" : "") + parts[2].Value + ShapeInC(parts[1].Value);
    }

    static string ShapeInC(string type)
    {
        if (Primitives.ContainsKey(type))
            return Primitives[type];
        if (Header.Contains($"(*{type})"))
            return "*void";
        var alias = Regex.Match(Header, $@"typedef (\w+) {type};");
        if (alias.Success)
            return ShapeInC(alias.Groups[1].Value);
        var body = Find($@"typedef struct {{([^}}]*);\s*}} {type};").Groups[1].Value;
        var fields = string.Join(",", body.Split(';').Select(field => Declared(field, named: true)));
        return fields == "id:u64" ? "u64" : "{" + fields + "}";
    }

    static string Shape(MethodInfo method) =>
        $"{Shape(method.ReturnType)}({string.Join(",", method.GetParameters().Select(p => Shape(p.ParameterType)))})";

    static string Shape(Type type)
    {
        if (type.HasElementType)
            return "*" + Shape(type.GetElementType());
        if (Primitives.ContainsKey(type.Name))
            return Primitives[type.Name];
        var fields = type.GetFields().OrderBy(field => field.MetadataToken);
        return "{" + string.Join(",", fields.Select(field => $"{Snake(field.Name)}:{Shape(field.FieldType)}")) + "}";
    }
}
