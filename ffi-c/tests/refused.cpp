// Each line that is marked must fail to compile with libgate's own message. See compile.sh.
#include <future>
#include <gate.hpp>

#include "cpp20/task.hpp"

using namespace libgate;

struct Generator {
  struct promise_type;
};
struct WithMemberOperator {
  std::suspend_always operator co_await() &&;
};
struct WithFreeOperator {};
std::suspend_always operator co_await(WithFreeOperator);
struct WithTraits {};
template <class... Arguments>
struct std::coroutine_traits<WithTraits, Arguments...> {
  struct promise_type;
};

Task task();

void refused(const Handle<int> &handle, const Registry<int> &registry, const Group &group,
             const Property<int> &property, const Once<int> &once) {
  handle.on_finalize([](int &) { return task(); });                        // refused
  handle.on_finalize([](int &) { return std::future<WithTraits>(); });     // refused
  registry.add(handle, [](uint64_t) { return Generator{}; });              // refused
  registry.broadcast([](int &) { return std::suspend_always{}; });         // refused
  (void)property.subscribe([](int) { return WithMemberOperator{}; });      // refused
  group.acquire_async([](Result<Permit>) { return WithFreeOperator{}; });  // refused
  once.get_async([](Promise<int>) { return task(); }, [](auto) {});        // refused
  registry.broadcast([&](int &) { return group.co_acquire(); });           // refused
  SwitchHook([](auto, auto) { return task(); });                           // refused
  registry.broadcast([](int &) { task(); });
}

void fractions(const Gate &gate, const Group &group) {
  group.set_limit(1.5);                    // fraction
  (void)group.weighted(1.5F);              // fraction
  gate.group("a", {.max_waiting = 1.5L});  // fraction
}
