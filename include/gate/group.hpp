// Gate and Group. Include <gate.hpp> rather than this.

#ifndef GATE_GROUP_HPP
#define GATE_GROUP_HPP

#include <optional>
#include <string>
#include <string_view>

#include "count.hpp"
#include "snapshot.hpp"
#include "weighted_group.hpp"

namespace libgate {

namespace detail {

/// Makes an overload a template, so that it loses where an argument such as `{}` fits another too.
using LowerPriority = int;

inline constexpr std::chrono::nanoseconds default_patience{GATE_DEFAULT_PATIENCE_NS};

/// The result borrows `name`.
template <class Duration>
gate_options native_options(Duration patience, const std::string &name) {
  gate_options options = GATE_OPTIONS_INIT;
  options.name = name_or_null(name);
  options.patience_ns = to_nanoseconds(patience, "the patience");
  return options;
}

/// C refuses a null pointer, which an empty view may have.
inline const char *text_of(std::string_view text) noexcept {
  return text.empty() ? "" : text.data();
}

}  // namespace detail

/// The settings of a group. One that is left out stays as it is, or in a new group is off.
struct GroupOptions {
  /// How many seats it has: 1 to GATE_MAX_LIMIT.
  detail::OptionalCount limit{};
  /// Whether a thread that is inside may enter again, on the same seats.
  std::optional<bool> reentrant{};
  /// How many requests may wait: 1 or more. The next one gets FullError at once.
  detail::OptionalCount max_waiting{};
};

/// One group of a gate. It keeps its gate alive. Its ways in are those of WeightedGroup, and take
/// one seat each.
class Group : public WeightedGroup {
 public:
  Group(Group &&other) noexcept : WeightedGroup(other) {
    other.group_ = {};
    other.hook_ = {};
  }
  Group &operator=(Group &&other) noexcept {
    Group taken(std::move(other));
    std::swap<WeightedGroup>(*this, taken);
    return *this;
  }
  ~Group() {
    if (group_.id) gate_group_free(group_);
  }

  /// The same group, with every way in taking `weight` seats: `memory.weighted(6).enter()`. It can
  /// be entered for as long as this Group lives. Light requests never starve a heavy one.
  ///
  /// Entering throws InvalidArgumentError if the weight is below 1 or over the limit.
  [[nodiscard]] WeightedGroup weighted(detail::Count weight) const {
    return {group_, weight.value, hook_};
  }

  /// Changes the limit at once; std::nullopt is none. Raising it admits waiters. Lowering it evicts
  /// nobody, and a waiter that is now too heavy enters alone.
  ///
  /// Throws InvalidArgumentError below 1, and LimitExceededError over GATE_MAX_LIMIT.
  void set_limit(detail::OptionalCount limit) const {
    detail::check(gate_group_set_limit(group_, limit.value_or(GATE_UNLIMITED)));
  }

  /// How many seats it has now, or nothing for any number.
  std::optional<int64_t> limit() const {
    return detail::to_limit(detail::fetch<int64_t>(gate_group_limit, group_));
  }

  /// Whether a thread that is inside may enter again, on the same seat.
  bool reentrant() const { return detail::fetch<gate_bool>(gate_group_is_reentrant, group_) != 0; }

  /// How many requests may wait, or nothing for any number.
  std::optional<int64_t> max_waiting() const {
    return detail::to_limit(detail::fetch<int64_t>(gate_group_max_waiting, group_));
  }

  /// Gate::cancel_waiters for this group alone.
  size_t cancel_waiters() const { return detail::fetch<size_t>(gate_group_cancel_waiters, group_); }

 private:
  friend class Gate;
  Group(gate_group_t group, SwitchHook hook) noexcept : WeightedGroup(group, 1, std::move(hook)) {}
};

/// The settings of a Gate.
struct GateOptions {
  /// Used in messages.
  std::string name{};
  /// How long the oldest waiter lets others go first, as any duration. After a switch it counts
  /// from the end of the hook.
  detail::ExactTime patience = detail::default_patience;
  /// Called whenever the gate changes to another group.
  SwitchHook on_switch{};
};

/// Admits one group at a time, each up to its own limit, and starves none.
class Gate {
 public:
  /// `name` is used in messages.
  explicit Gate(const std::string &name) : Gate(detail::default_patience, name) {}
  Gate() : Gate(detail::default_patience) {}

  /// `patience` is how long the oldest waiter lets others go first: 1 ms by default. Zero gives the
  /// exact order of arrival by turns.
  template <class Rep, class Period>
  explicit Gate(std::chrono::duration<Rep, Period> patience, const std::string &name = {})
      : gate_(make(detail::native_options(patience, name))) {}

  /// Takes any of the settings: `Gate({.patience = 5s, .on_switch = swap_models})`.
  template <detail::LowerPriority = 0>
  explicit Gate(const GateOptions &options)
      : gate_(make(detail::native_options(options.patience, options.name), options.on_switch)),
        hook_(options.on_switch) {}

  /// Finds or creates a group. A new one has no limit and is not reentrant unless you say so. An
  /// option that differs from what an existing one has throws InvalidArgumentError. After
  /// Group::set_limit, both its first limit and its present one are accepted.
  Group group(std::string_view name, std::optional<int64_t> limit = {},
              std::optional<bool> reentrant = {}) const {
    return group(name, GroupOptions{limit, reentrant});
  }

  /// The same with any of the settings: `group("llama", {.limit = 2, .max_waiting = 100})`.
  template <detail::LowerPriority = 0>
  Group group(std::string_view name, const GroupOptions &options) const {
    gate_group_options native = GATE_GROUP_OPTIONS_INIT;
    // C would take this one negative number to mean "left out".
    if (options.limit.value_or(0) == GATE_AS_IS)
      throw InvalidArgumentError("the limit of a group is negative; pass 1 or more");
    if (options.limit) native.limit = *options.limit;
    if (options.reentrant) native.reentrant = *options.reentrant;
    native.has_max_waiting = options.max_waiting.has_value();
    native.max_waiting = options.max_waiting.value_or(0);
    return {detail::fetch<gate_group_t>(gate_group_get_n, gate_.get(), detail::text_of(name),
                                        name.size(), &native),
            hook_};
  }

  /// Fails all waiters and later requests with ClosedError. Those inside finish normally.
  /// Destroying a Gate does not close it.
  void close() const { detail::check(gate_close(gate_.get())); }

  bool closed() const { return detail::fetch<gate_bool>(gate_is_closed, gate_.get()) != 0; }

  /// For a forked child: forgets every seat that it inherited, this thread's too, so that the gate
  /// works again. Releasing a forgotten permit is harmless.
  void reset_after_fork() const { detail::check(gate_reset_after_fork(gate_.get())); }

  /// Waits until nobody is inside or waiting. It keeps nobody out, so for a graceful shutdown close
  /// the gate first: `gate.close(); gate.wait_idle(30s);`
  ///
  /// Throws TimeoutError or CancelledError as `wait` says, and DeadlockError if this thread is
  /// inside, or is running the switch hook.
  void wait_idle(const Wait &wait = {}) const {
    detail::Inside<gate_switch_t>::check_reentry(gate_check_wait_idle, gate_.get());
    detail::check(gate_wait_idle(gate_.get(), wait.native()));
  }

  /// Like wait_idle, and calls `callback(Result<void>)`.
  template <class Callback>
  Request wait_idle_async(Callback callback) const {
    return request_idle(gate_.get(), std::move(callback));
  }

  /// The same for `co_await gate.co_wait_idle()`. See WeightedGroup::co_acquire.
  template <class StopToken = detail::NeverStops>
  auto co_wait_idle(StopToken stop = {}) const {
    const auto start = [gate = gate_.get()](detail::Resumer<void> resume) {
      return request_idle(gate, std::move(resume));
    };
    return make_awaitable<void>(start, std::move(stop));
  }

  /// Ends the present waits for a seat with CancelledError, and gives their number. Those inside
  /// and later requests are not affected.
  size_t cancel_waiters() const { return detail::fetch<size_t>(gate_cancel_waiters, gate_.get()); }

  /// Who is inside and who waits.
  Snapshot snapshot() const { return detail::snapshot_of(gate_.get()); }

  /// The totals since the gate was made.
  GateStats stats() const { return detail::stats_of(gate_.get()); }

 private:
  /// The hook is called by WeightedGroup and not by C, since exceptions and thread cancellation
  /// must not cross C frames.
  static gate_t make(gate_options options, const SwitchHook &hook = {}) {
    options.manual_switch = static_cast<bool>(hook);
    return detail::fetch<gate_t>(gate_new, &options);
  }

  template <class Callback>
  static Request request_idle(gate_t gate, Callback callback) {
    detail::check_hook_can_request(gate_check_wait_idle, gate);
    auto settle = [done = std::move(callback)](gate_status status) mutable {
      detail::call_to_completion(done, detail::attempt([&] { detail::check(status); }));
    };
    return detail::start_request<>(std::move(settle), gate_wait_idle_async, gate);
  }

  detail::Owner<gate_t, gate_free> gate_;
  SwitchHook hook_;
};

}  // namespace libgate

#endif
