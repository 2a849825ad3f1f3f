// The switch hook. Include <gate.hpp> rather than this.

#ifndef GATE_SWITCH_HOOK_HPP
#define GATE_SWITCH_HOOK_HPP

#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "permit.hpp"
#include "promise.hpp"

namespace libgate {
namespace detail {

/// The duty to switch a gate. Dropping it is a failed switch.
class PendingSwitch {
 public:
  explicit PendingSwitch(const gate_entry &entry) noexcept : pending_(entry.pending) {}

  gate_permit_t commit() {
    const auto permit = fetch<gate_permit_t>(gate_switch_commit, pending_.get());
    pending_.take();
    return permit;
  }

  /// Ends the switch of an async entry, as a failure if there is an `error`, and tells its entrant.
  template <class Callback>
  void end(const std::exception_ptr &error, Callback callback) {
    if (error) {
      pending_.reset();
      return detail::call_to_completion(callback, Result<Permit>(error));
    }
    const auto commit_then = [this](gate_permit_callback then, void *context, gate_request_t *) {
      return gate_switch_commit_then(pending_.take(), then, context);
    };
    detail::request_permit(std::move(callback), commit_then);
  }

 private:
  Owner<gate_switch_t, gate_switch_abort> pending_;
};

/// A copy of the names of a switch. Those of C end with it, which may be before the hook returns.
struct SwitchNames {
  explicit SwitchNames(const gate_switch_info &info) : next(info.next, info.next_length) {
    if (info.previous) previous.emplace(info.previous, info.previous_length);
  }

  std::optional<std::string> previous;
  std::string next;
};

/// Throws DeadlockError if a switch hook itself makes this async request to its own gate. A
/// callback that the hook only set off may do so, since the hook does not wait for that request.
template <class Tool>
void check_hook_can_request(gate_status (*ask)(Tool, gate_switch_t), Tool tool) {
  Inside<gate_switch_t>::check_reentry(ask, tool, switch_below_callback);
}

}  // namespace detail

/// How an async switch hook says that it has ended, once and from any thread. It may be copied. If
/// every copy is dropped unused, the switch fails with CancelledError.
template <>
class Promise<void> {
 public:
  /// These throw InvalidHandleError if the promise was already kept.
  void set_value() const { detail::require_unkept(state_ && state_->settle(nullptr)); }
  void set_exception(std::exception_ptr error) const {
    detail::require_exception(error);
    detail::require_unkept(state_ && state_->settle(error));
  }

 private:
  friend class SwitchHook;

  struct State {
    template <class Callback>
    State(detail::PendingSwitch &&begun, const gate_switch_info &info, Callback callback)
        : pending(std::move(begun)),
          names(info),
          done(detail::share([tell = std::move(callback)](Result<Permit> result) mutable {
            detail::call_to_completion(tell, std::move(result));
          })) {}

    ~State() {
      if (settled) return;
      settle(std::make_exception_ptr(
          CancelledError("a switch hook dropped its promise; call set_value or set_exception")));
    }

    bool settle(const std::exception_ptr &error) {
      if (settled.exchange(true)) return false;
      detail::catch_into(nullptr, [&] {
        // The entrant's callback is no part of any hook that keeps this promise.
        const detail::InCallback in_callback;
        // The callback goes now, with a permit that it may hold, however long the promise is kept.
        pending.end(error, std::exchange(done, nullptr));
      });
      return true;
    }

    detail::PendingSwitch pending;
    const detail::SwitchNames names;
    std::function<void(Result<Permit>)> done;
    std::atomic<bool> settled{false};
  };

  explicit Promise(std::shared_ptr<State> state) noexcept : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

/// What a gate calls whenever the next to enter is not of the group last switched to. It is any
/// callable of one of these forms:
///
///     hook(std::optional<std::string_view> previous, std::string_view next)
///     hook(previous, next, Promise<void> done)  // It ends later.
///
/// The names last until the hook has returned and, in the second form, kept its promise. `previous`
/// is empty at first and after a failed switch. The hook runs on the entrant's thread, or for an
/// async request on the thread that settles it. Nobody is inside meanwhile, and all others wait.
/// Timeouts and cancellation cover the wait, and not the hook.
///
/// Its exception goes to that entrant alone, and the next one tries again. A hook that enters its
/// own gate gets DeadlockError. A gate whose hook ends later takes only acquire_async and
/// co_acquire: the other ways in throw InvalidArgumentError.
///
/// Copies share one callable, so two gates that are given the same one may call it at once.
class SwitchHook {
  using Previous = std::optional<std::string_view>;
  template <class Hook>
  using EndsAtOnce = std::is_invocable<Hook &, Previous, std::string_view>;
  template <class Hook>
  using EndsLater = std::is_invocable<Hook &, Previous, std::string_view, Promise<void>>;

 public:
  /// No hook.
  SwitchHook() = default;

  /// A null function pointer or an empty std::function is no hook either.
  template <class Hook,
            std::enable_if_t<std::disjunction_v<EndsAtOnce<Hook>, EndsLater<Hook>>, int> = 0>
  SwitchHook(Hook hook) {
    if (is_null(hook)) return;
    auto call = detail::share([own = std::move(hook)](auto... arguments) mutable {
      detail::call_to_completion(own, std::move(arguments)...);
    });
    if constexpr (EndsAtOnce<Hook>::value) {
      forms_ = std::make_shared<Forms>(Forms{std::move(call), nullptr});
    } else {
      forms_ = std::make_shared<Forms>(Forms{nullptr, std::move(call)});
    }
  }

  explicit operator bool() const noexcept { return forms_ != nullptr; }

 private:
  friend class WeightedGroup;

  /// One of the two is set.
  struct Forms {
    std::function<void(Previous, std::string_view)> blocking;
    std::function<void(Previous, std::string_view, Promise<void>)> async;
  };

  template <class Hook>
  static bool is_null(const Hook &) noexcept {
    return false;
  }
  template <class Function>
  static bool is_null(Function *hook) noexcept {
    return !hook;
  }
  template <class Function>
  static bool is_null(const std::function<Function> &hook) noexcept {
    return !hook;
  }

  void check_can_block(gate_group_t group) const {
    if (!forms_) return;
    detail::Inside<gate_switch_t>::check_reentry(gate_group_check_reentry, group);
    // Waiting for the promise would hang a thread whose own event loop has to keep it.
    if (forms_->async) {
      throw InvalidArgumentError(
          "the gate's switch hook takes a Promise, so a blocking call or a try cannot run it; use "
          "acquire_async or co_acquire");
    }
  }

  void check_can_request(gate_group_t group) const {
    if (forms_) detail::check_hook_can_request(gate_group_check_reentry, group);
  }

  /// Gives the seats of a blocking entry, after the hook if that is due.
  gate_permit_t finish(const gate_entry &entry) const {
    if (!entry.pending.id) return entry.permit;
    detail::PendingSwitch pending(entry);
    call_blocking(entry);
    return pending.commit();
  }

  void call_blocking(const gate_entry &entry) const {
    const detail::Inside<gate_switch_t> inside(entry.pending);
    const detail::SwitchNames names(*entry.info);
    forms_->blocking(names.previous, names.next);
  }

  /// Runs the hook for an async entry, and calls `callback(Result<Permit>)` when it has ended.
  template <class Callback>
  void start(const gate_entry &entry, Callback callback) const {
    if (forms_->blocking) {
      detail::PendingSwitch pending(entry);
      const auto outcome = detail::attempt([&] { call_blocking(entry); });
      return pending.end(outcome.error(), std::move(callback));
    }
    const auto state = std::make_shared<Promise<void>::State>(detail::PendingSwitch(entry),
                                                              *entry.info, std::move(callback));
    const detail::Inside<gate_switch_t> inside(entry.pending);
    try {
      forms_->async(state->names.previous, state->names.next, Promise<void>(state));
    } catch (...) {
      if (!state->settle(std::current_exception())) throw;
    }
  }

  std::shared_ptr<const Forms> forms_;
};

}  // namespace libgate

#endif
