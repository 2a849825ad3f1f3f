// The headers in more than one library of a process.
#include "harness.hpp"
#include "plugin/plugin.hpp"

TEST(h3_an_exception_crosses_from_a_library_with_hidden_symbols) {
  const Handle<int> closed(0);
  plugin::add_failing_finalizer(closed);
  THROWS(AggregateError, closed.close());
  plugin::add_failing_finalizer(Handle<int>(0));
  CHECK(take_unhandled().size() == 1);
}

TEST(o3_a_library_with_hidden_symbols_sees_the_run_that_calls_it) {
  const Once<int> once;
  std::exception_ptr error;
  once.get_async([&] { return plugin::try_to_get(once); },
                 [&](Result<Lease<int>> result) { error = result.error(); });
  CHECK(is<DeadlockError>(error));
}
