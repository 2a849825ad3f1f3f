// What the soak test and the fuzz target share: random calls to the C ABI, each checked against a
// model. README.md says how the parts fit.

#pragma once

#include <gate.h>

#include <array>
#include <atomic>
#include <functional>
#include <initializer_list>
#include <memory>
#include <mutex>
#include <random>
#include <utility>
#include <vector>

[[noreturn]] void violation(const char *what, const char *file, int line);

#define CHECK(condition) ((condition) ? void() : violation(#condition, __FILE__, __LINE__))

// Whoever makes calls on this thread. Its choices come from a seed, or from a fuzzer's bytes.
struct Actor {
  std::mt19937_64 random;
  bool seeded = false;
  const uint8_t *script = nullptr, *script_end = nullptr;
  // Whether a wait may be endless: somebody else must be there to end it.
  bool may_block = false;
  // How many callbacks it is inside.
  int depth = 0;
  std::vector<struct Thing *> scopes;
  bool has_declared_seats = false;
  uint64_t id = 0;

  bool holds_something();
};
extern thread_local Actor actor;

// From 0 to `sides` - 1, where `sides` is at most 65,536. Always 0 once a script has run out.
unsigned roll(size_t sides);
inline bool one_in(size_t sides) { return roll(sides) == sides - 1; }

template <class T>
T one_of(std::initializer_list<T> choices) {
  return choices.begin()[roll(choices.size())];
}

// A number larger than all earlier ones, on any thread.
uint64_t tick();

// What we know of one object. It outlives the object, so a late callback finds it.
struct Model {
  virtual ~Model() = default;
  // Checked when everything has been freed.
  virtual void audit() {}
};

void adopt(std::unique_ptr<Model> model);

// Makes a model that lasts until the round ends.
template <class M>
M &make() {
  auto *model = new M;
  adopt(std::unique_ptr<Model>(model));
  return *model;
}

// A change that cannot be undone, such as a close. Between the two flags either answer is right.
struct Latch {
  std::atomic<bool> begun{false}, done{false};
};

// A context or value that libgate must destroy exactly once.
struct Context : Model {
  std::atomic<int> destroyed{0};
  virtual void on_destroy() {}
  void audit() override { CHECK(destroyed == 1); }
  static void destroy(void *context);
};

// A callback's `void *`, which is a model whose first base is `Model`.
template <class M>
M &from(void *context) {
  return static_cast<M &>(*static_cast<Model *>(context));
}

// The first four keep others waiting.
// clang-format off
enum Kind {
  PERMIT, SWITCH, RUN, WRITE,
  GATE, GROUP, SNAPSHOT, STATS, KEYED_LOCK, TOKEN, REQUEST,
  HANDLE, WEAK, LEASE, PIN, REGISTRY, CURSOR,
  ONCE, ONCE_MAP, OVERRIDE, PROPERTY, SUBSCRIPTION,
  KINDS
};
// clang-format on

// One id that libgate gave out. Every thread may use it or give it up, before and after it is gone.
struct Thing : Model {
  Kind kind = KINDS;
  uint64_t id = 0;
  Model *model = nullptr;
  // Run once, before the first attempt to give it up.
  std::function<void()> leave;
  // Run if it is still there when all threads are idle and nothing is held.
  std::function<void(uint64_t id)> at_rest;

  std::atomic<int> enders{0};
  std::atomic<bool> gone{false};
  // A permit nested on this one may keep its thread inside after it is gone.
  std::atomic<bool> nested_on{false};
  std::once_flag left;

  // A bad id gets a blank model, which nothing will reach.
  template <class M>
  M &as() {
    return model ? dynamic_cast<M &>(*model) : make<M>();
  }
};

Thing &keep(Kind kind, uint64_t id, Model &model, std::function<void()> leave = {},
            std::function<void(uint64_t)> at_rest = {});

// Mostly a live one; otherwise stale, null, forged or of another kind.
Thing &pick(Kind kind);

// Whether there are so many that another would only spread the threads thinner.
bool enough(Kind kind, size_t wanted);

// One call to libgate, and which statuses would be right for it.
class Call {
 public:
  Thing &use(Thing &thing);
  Thing &use(Kind kind) { return use(pick(kind)); }
  // For a call that gives the thing up unless an argument is refused.
  Thing &end(Thing &thing);
  Thing &end(Kind kind) { return end(pick(kind)); }

  void may(gate_status status) { allowed_ |= 1u << status; }
  void must_fail(gate_status status);
  void may_after(const Latch &latch, gate_status status) { latches_.push_back({&latch, status}); }
  void barred_by(const Latch &latch, gate_status status);
  // Deadlock is right only for a thread that holds something.
  void may_deadlock();
  // This call reports the failures of finalizers, which would otherwise go to stderr.
  void hears_finalizers() { hears_finalizers_ = true; }

  // Arguments, now and then bad ones.
  uint64_t timeout(bool may_be_endless = true);
  const gate_wait_options *wait(bool may_be_endless = true);
  const char *name();
  // One of KEYS keys.
  gate_key key(unsigned index);
  template <class T>
  T *out(T &place) {
    return static_cast<T *>(output(&place, sizeof place));
  }
  template <class F>
  F *required(F *pointer) {
    return omit() ? nullptr : pointer;
  }

  // Makes the call and checks its status. Says whether that was GATE_OK.
  bool run(const char *text, const std::function<gate_status()> &body);
  gate_status status() const { return status_; }

  // What a callback of the call under way returns: now and then a failure, which it must report.
  static int32_t verdict();
  static int32_t finalizer_verdict();
  static void callback_returns();
  // The call under way on this thread.
  static Call &current();

 private:
  bool omit();
  void *output(void *place, size_t size);
  unsigned allowed_now() const;

  unsigned allowed_ = 1u << GATE_OK;
  bool must_fail_ = false, hears_finalizers_ = false, endless_ = false, waits_ = false;
  gate_status status_ = GATE_OK;
  std::vector<Thing *> used_;
  Thing *ended_ = nullptr;
  std::vector<std::pair<const Latch *, gate_status>> latches_;
  gate_wait_options wait_ = GATE_WAIT_OPTIONS_INIT;
  const uint8_t *out_ = nullptr;
  size_t out_size_ = 0;
};

// The expression may draw its arguments from `call`.
#define CALL(call, expression) (call).run(#expression, [&] { return expression; })

// A call with no reason to fail.
#define SURELY(expression) CALL(Call(), expression)

constexpr unsigned KEYS = 4;

// An async request. Its callback starts with `granted`.
struct Pending : Model {
  std::atomic<int> calls{0};
  std::atomic<unsigned> allowed{1u << GATE_OK};
  // What makes it fail, and with which status.
  std::vector<std::pair<const Latch *, gate_status>> latches;
  // Whether it is right to be still waiting when nothing is held.
  std::function<bool()> may_linger = [] { return false; };
  bool started = false;
  std::atomic<Thing *> thing{nullptr};

  void may_after(const Latch &latch, gate_status status) { latches.push_back({&latch, status}); }
  void start(Call &call, const char *text,
             const std::function<gate_status(gate_request_t *)> &body);
  bool granted(gate_status status);
  void stop(const Thing &request);
  void audit() override { CHECK(calls == started); }
};

#define START(pending, call, expression) \
  (pending).start(call, #expression, [&](gate_request_t *request) { return expression; })

// What callbacks do now and then: call back in. Only one that libgate runs for its own caller may
// then wait without end. `favourite` is done more often than other steps, to make cycles of waits.
void interfere(bool may_block = false, void (*favourite)() = nullptr);

// Values, which every tool stores through a handle.
// A reference for a factory or an update to hand over, now and then a bad one.
gate_handle_t made_value();
Thing &use_value(Call &call, Thing &handle = pick(HANDLE));
void check_alive(void *value);
void keep_view(gate_view view);
void end_pin(Thing &pin);
void end_switch(Thing &pending);
// An abandoned run has lost its seat, although it has yet to end.
bool may_be_abandoned(Thing &run);

struct Operation {
  unsigned weight;
  void (*run)();
};
using Operations = std::vector<Operation>;
extern const Operations gate_operations, entry_operations, keyed_lock_operations,
    lifetime_operations, once_operations, property_operations, wait_operations;

// The life of a round: steps on any number of threads, and then `finish_round` on one.
void step();
void give_up(Thing &thing);
// Says whether there were any.
bool release_holds();
void finish_round();

// How often each status has been seen, and how many threads are in an endless wait.
extern std::array<std::atomic<uint64_t>, GATE_FULL + 1> status_counts;
extern std::atomic<int> endless_waits;
