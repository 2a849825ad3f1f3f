// Gate, Group and Permit. Include <gate.hpp> rather than this.

#ifndef GATE_GROUP_HPP
#define GATE_GROUP_HPP

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "awaitable.hpp"
#include "held_locks.hpp"
#include "request.hpp"
#include "wait.hpp"

namespace libgate {

/// One seat in a gate, or one lock on a key, until this is destroyed. Any thread may end it.
class [[nodiscard]] Permit {
 public:
  Permit() = default;

  /// Takes over a permit from gate.h.
  explicit Permit(gate_permit_t permit) noexcept : permit_(permit) {}

  /// Whether it is still held.
  explicit operator bool() const noexcept { return static_cast<bool>(permit_); }

  /// Gives it back now. A second time does nothing.
  void release() noexcept { permit_.reset(); }

 private:
  detail::Owner<gate_permit_t, gate_permit_release> permit_;
};

namespace detail {

/// Calls a C function that gives a permit. The permit is empty if the call would have had to wait.
template <class Function, class... Arguments>
Permit try_permit(Function function, Arguments... arguments) {
  gate_permit_t permit{};
  const gate_status status = function(arguments..., &permit);
  if (status != GATE_TIMEOUT) check(status);
  return Permit(permit);
}

/// Calls a C function that ends in _uncontended.
template <class Function, class... Arguments>
std::optional<Permit> permit_if_any(Function function, Arguments... arguments) {
  Permit permit(detail::fetch<gate_permit_t>(function, arguments...));
  if (!permit) return std::nullopt;
  return permit;
}

template <class Callback, class Start, class... Arguments>
Request request_permit(Callback callback, Start start, Arguments... arguments) {
  const auto adopt = [](gate_permit_t permit) { return Permit(permit); };
  return detail::start_request<gate_permit_t>(detail::deliver(std::move(callback), adopt), start,
                                              arguments...);
}

/// Keeps the permit of a C call for unlock(). False if that call ran out of time.
inline bool keep_lock(uint64_t lockable, gate_status status, gate_permit_t permit) {
  if (status == GATE_TIMEOUT) return false;
  check(status);
  held_locks.add(lockable, permit);
  return true;
}

inline constexpr std::chrono::nanoseconds default_patience{GATE_DEFAULT_PATIENCE_NS};

template <class Id, class Duration>
Id make_with_patience(gate_status (*make)(const gate_options *, Id *), Duration patience,
                      const std::string &name) {
  gate_options options = GATE_OPTIONS_INIT;
  options.name = name_or_null(name);
  options.patience_ns = to_nanoseconds(patience, "the patience");
  return fetch<Id>(make, &options);
}

/// C refuses a null pointer, which an empty view may have.
inline const char *text_of(std::string_view text) noexcept {
  return text.empty() ? "" : text.data();
}

inline std::optional<int64_t> to_limit(int64_t limit) noexcept {
  return limit == GATE_UNLIMITED ? std::nullopt : std::optional(limit);
}

}  // namespace detail

/// One group of a gate. It keeps its gate alive.
class Group {
 public:
  /// Waits for a seat, which belongs to this thread: entering the same gate again meanwhile throws
  /// DeadlockError, unless the group is reentrant. Do not hold it across a co_await or a switch of
  /// fibers, since whatever runs next on this thread would count as its owner.
  Permit enter(const Wait &wait = {}) const {
    return Permit(detail::fetch<gate_permit_t>(gate_group_enter_with, group_.get(), wait.native()));
  }

  /// Like enter, but gives an empty permit rather than wait.
  Permit try_enter() const {
    return detail::try_permit(gate_group_enter, group_.get(), uint64_t{0});
  }

  /// Waits for a seat that has no owner. Use it for a permit that goes to another thread.
  Permit acquire(const Wait &wait = {}) const {
    return Permit(
        detail::fetch<gate_permit_t>(gate_group_acquire_with, group_.get(), wait.native()));
  }

  /// Like acquire, but gives an empty permit rather than wait.
  Permit try_acquire() const {
    return detail::try_permit(gate_group_acquire, group_.get(), uint64_t{0});
  }

  /// Like acquire, and calls `callback(Result<Permit>)`. It never overtakes an earlier request of
  /// this group.
  template <class Callback>
  Request acquire_async(Callback callback) const {
    return detail::request_permit(std::move(callback), gate_group_acquire_async, group_.get());
  }

  /// Like acquire_async, for `Permit permit = co_await group.co_acquire()`. The coroutine resumes
  /// on the thread that settles the request. A std::stop_token ends the wait with CancelledError.
  template <class StopToken = detail::NeverStops>
  auto co_acquire(StopToken stop = {}) const {
    const auto start = [group = group_.get()](detail::Resumer<Permit> resume) {
      return detail::request_permit(std::move(resume), gate_group_acquire_async, group);
    };
    const auto uncontended = [group = group_.get()] {
      return detail::permit_if_any(gate_group_acquire_uncontended, group);
    };
    return detail::Awaitable<Permit, decltype(start), StopToken, decltype(uncontended)>(
        start, std::move(stop), uncontended);
  }

  /// enter, for std::lock_guard, unique_lock, scoped_lock and condition_variable_any. As with a
  /// std::mutex, unlock on the thread that locked and through the same object; any other unlock
  /// throws InvalidHandleError.
  void lock() const {
    const auto permit = detail::fetch<gate_permit_t>(gate_group_enter, group_.get(), GATE_FOREVER);
    detail::held_locks.add(group_.get().id, permit);
  }
  bool try_lock() const { return lock_within(std::chrono::seconds(0)); }
  template <class Rep, class Period>
  bool try_lock_for(std::chrono::duration<Rep, Period> timeout) const {
    return lock_within(detail::at_least_zero(timeout));
  }
  template <class Clock, class Duration>
  bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return lock_within(deadline);
  }
  void unlock() const { detail::held_locks.release(group_.get().id); }

  /// The same for std::shared_lock. The group's limit alone decides how many are inside.
  void lock_shared() const { lock(); }
  bool try_lock_shared() const { return try_lock(); }
  template <class Rep, class Period>
  bool try_lock_shared_for(std::chrono::duration<Rep, Period> timeout) const {
    return try_lock_for(timeout);
  }
  template <class Clock, class Duration>
  bool try_lock_shared_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return try_lock_until(deadline);
  }
  void unlock_shared() const { unlock(); }

  /// How many may be inside at once, or nothing for any number.
  std::optional<int64_t> limit() const {
    return detail::to_limit(detail::fetch<int64_t>(gate_group_limit, group_.get()));
  }

  /// Whether a thread that is inside may enter again, on the same seat.
  bool reentrant() const {
    return detail::fetch<gate_bool>(gate_group_is_reentrant, group_.get()) != 0;
  }

 private:
  friend class Gate;
  explicit Group(gate_group_t group) noexcept : group_(group) {}

  bool lock_within(const Wait &wait) const {
    gate_permit_t permit{};
    const gate_status status = gate_group_enter_with(group_.get(), wait.native(), &permit);
    return detail::keep_lock(group_.get().id, status, permit);
  }

  detail::Owner<gate_group_t, gate_group_free> group_;
};

/// One group in a Snapshot.
struct GroupSnapshot {
  std::string name;
  std::optional<int64_t> limit;
  size_t waiting = 0;
  /// How long the oldest of those waiting has waited.
  std::chrono::nanoseconds longest_wait{};
};

/// Who is inside a gate and who waits, at one moment.
struct Snapshot {
  /// The name of the group that is inside, or nothing when the gate is idle.
  std::optional<std::string> active;
  size_t inside = 0;
  size_t waiting = 0;
  bool closed = false;
  /// In order of creation.
  std::vector<GroupSnapshot> groups;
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
      : gate_(detail::make_with_patience(gate_new, patience, name)) {}

  /// Finds or creates a group. A new one has no limit and is not reentrant unless you say so. An
  /// option that differs from what an existing one has throws InvalidArgumentError.
  Group group(std::string_view name, std::optional<int64_t> limit = {},
              std::optional<bool> reentrant = {}) const {
    gate_group_options options = GATE_GROUP_OPTIONS_INIT;
    // C would take this one negative number to mean "left out".
    if (limit == GATE_AS_IS)
      throw InvalidArgumentError("the limit of a group is negative; pass 1 or more");
    if (limit) options.limit = *limit;
    if (reentrant) options.reentrant = *reentrant;
    return Group(detail::fetch<gate_group_t>(gate_group_get_n, gate_.get(), detail::text_of(name),
                                             name.size(), &options));
  }

  /// Fails all waiters and later requests with ClosedError. Those inside finish normally.
  /// Destroying a Gate does not close it.
  void close() const { detail::check(gate_close(gate_.get())); }

  bool closed() const { return detail::fetch<gate_bool>(gate_is_closed, gate_.get()) != 0; }

  /// For a forked child: forgets every seat that it inherited, this thread's too, so that the gate
  /// works again. Releasing a forgotten permit is harmless.
  void reset_after_fork() const { detail::check(gate_reset_after_fork(gate_.get())); }

  Snapshot snapshot() const {
    const auto state = detail::fetch<gate_state>(gate_snapshot, gate_.get());
    const detail::Owner<gate_snapshot_t, gate_snapshot_free> memory(state.snapshot);
    Snapshot result{std::nullopt, state.inside, state.waiting, state.closed != 0, {}};
    if (state.active) result.active.emplace(state.active->name, state.active->name_length);
    result.groups.reserve(state.group_count);
    for (size_t i = 0; i < state.group_count; i++) {
      const gate_group_state &each = state.groups[i];
      result.groups.push_back({std::string(each.name, each.name_length),
                               detail::to_limit(each.limit), each.waiting,
                               detail::to_duration(each.longest_wait_ns)});
    }
    return result;
  }

 private:
  detail::Owner<gate_t, gate_free> gate_;
};

}  // namespace libgate

#endif
