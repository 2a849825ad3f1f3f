using System;
using System.ComponentModel;
using System.Threading;
using System.Threading.Tasks;
using System.Windows.Forms;
using LibGate;

/// <summary>Binds a property to real controls, under a real message loop.</summary>
static class DataBinding
{
    [STAThread]
    static int Main()
    {
        var form = new Form();
        Task test = null;
        form.Shown += async (sender, arguments) =>
        {
            await Task.WhenAny(test = Run(form));
            form.Close();
        };
        Application.Run(form);
        test.GetAwaiter().GetResult();
        return 0;
    }

    static async Task Run(Form form)
    {
        var ui = Thread.CurrentThread;
        var title = new Property<string>("a");
        var box = new TextBox { Parent = form };
        var label = new Label { Parent = form };
        var source = new BindingSource { DataSource = new BindingList<Property<string>> { title } };
        box.DataBindings.Add("Text", title, "Value", true, DataSourceUpdateMode.OnPropertyChanged);
        label.DataBindings.Add("Text", source, "Value");
        var changedElsewhere = false;
        // Mono's bindings do not read a changed value by themselves, whatever the model's class.
        source.ListChanged += (sender, arguments) =>
        {
            changedElsewhere |= Thread.CurrentThread != ui;
            box.DataBindings[0].ReadValue();
            label.DataBindings[0].ReadValue();
        };

        box.Text = "typed";
        Require(title.Value == "typed" && label.Text == "typed", "typing reaches the property and the label");

        await Task.Run(() => title.Set("background"));
        await Task.Yield();
        Require(box.Text == "background" && label.Text == "background", "a background write is shown");

        var proceed = new TaskCompletionSource<string>();
        var first = title.UpdateAsync(_ => proceed.Task);
        var second = title.UpdateAsync(old => Task.FromResult(Thread.CurrentThread == ui ? old + " second" : "lost"));
        proceed.SetResult("first");
        await Task.WhenAll(first, second);
        await Task.Yield();
        Require(box.Text == "first second", "an update that waited runs on the UI thread");
        Require(!changedElsewhere, "controls change only on the UI thread");

        DeadlockDetection.Delay = TimeSpan.FromMilliseconds(50);
        var update = title.UpdateAsync(async old =>
        {
            await Task.Yield();
            return "async";
        });
        try
        {
            title.Set("blocked");
        }
        catch (DeadlockException)
        {
            await update;
            await Task.Yield();
        }
        Require(box.Text == "async", "blocking on the UI thread's own update is refused");
    }

    static void Require(bool condition, string what)
    {
        if (!condition)
            throw new InvalidOperationException($"it is not true that {what}");
    }
}
