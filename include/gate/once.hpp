// Once. Include <gate.hpp> rather than this.

#ifndef GATE_ONCE_HPP
#define GATE_ONCE_HPP

#include "promise.hpp"
#include "shield.hpp"
#include "wait.hpp"

namespace libgate {

/// The settings of a Once or a OnceMap.
struct OnceOptions {
  /// Gives a factory's exception to every caller until the next reset. Otherwise only its own
  /// caller gets it, and one waiter tries again. CancelledError is never cached.
  bool cache_errors = false;
  /// Used in messages.
  std::string name{};
  /// How long a value or a cached exception lasts, as any duration up to 100 years. Zero shares a
  /// run among those who wait for it, and keeps nothing. Leases outlast it.
  std::optional<detail::ExactTime> ttl{};
  /// Gives a factory's exception to those who wait for its run. The next call tries afresh.
  bool share_errors = false;
  /// Lets the request whose factory is running be cancelled or timed out like any other, while the
  /// run goes on. It changes only get_async.
  bool shield = false;
};

namespace detail {

template <class Id>
Id make_once(gate_status (*make)(const gate_once_options *, Id *), const OnceOptions &options) {
  gate_once_options native = GATE_ONCE_OPTIONS_INIT;
  native.name = name_or_null(options.name);
  native.cache_errors = options.cache_errors;
  native.has_ttl = options.ttl.has_value();
  if (options.ttl) native.ttl_ns = to_nanoseconds(*options.ttl, "the ttl");
  native.share_errors = options.share_errors;
  return fetch<Id>(make, &native);
}

template <class F, class... Arguments>
using IfCallable = std::enable_if_t<std::is_invocable_v<F &, Arguments...>, int>;

/// Stands in for a factory that was never given. It is no failed run, so it is never cached.
struct NoFactory {
  [[noreturn]] static void refuse() {
    throw InvalidArgumentError(
        "the Once is empty and has no factory; give one to its constructor or to this call, or set "
        "a value");
  }
};

}  // namespace detail

/// A value standing in for a Once's own, until this is destroyed.
class [[nodiscard]] Override {
 public:
  /// Restores the earlier state now. A second time does nothing.
  void release() noexcept { scope_.reset(); }

 private:
  template <class T>
  friend class Once;
  explicit Override(gate_override_t scope) noexcept : scope_(scope) {}

  detail::Owner<gate_override_t, gate_override_end> scope_;
};

/// A value made by one run of a factory, however many threads ask for it. All get the same object,
/// so use a `const` T unless it is thread-safe itself.
template <class T>
class Once {
 public:
  /// One whose factory is given at the call, or whose value is set.
  Once() : Once(OnceOptions{}) {}
  explicit Once(const OnceOptions &options)
      : Once(detail::make_once(gate_once_new, options), options.shield) {}

  /// One with a `factory()` of its own, which returns the T.
  template <class Factory, detail::IfCallable<Factory> = 0>
  explicit Once(Factory factory, const OnceOptions &options = {}) : Once(options) {
    factory_ = detail::share(std::move(factory));
  }

  /// Gives the value, made on this thread if there is none and nobody else is making it. `wait`
  /// limits the wait for somebody else's run. A factory that needs its own value gets
  /// DeadlockError.
  Lease<T> get(const Wait &wait = {}) const {
    return factory_ ? get(factory_, wait) : obtain(detail::NoFactory{}, wait);
  }

  /// The same with this `factory()`.
  template <class Factory, detail::IfCallable<Factory> = 0>
  Lease<T> get(Factory &&factory, const Wait &wait = {}) const {
    return obtain(factory, wait);
  }

  /// Like get, and calls `callback(Result<Lease<T>>)`. The factory runs on whichever thread finds
  /// that it is this request's turn.
  template <class Callback>
  Request get_async(Callback callback) const {
    return factory_ ? get_async(factory_, std::move(callback))
                    : get_async(detail::NoFactory{}, std::move(callback));
  }

  /// The same with this factory: `factory()`, or `factory(Promise<T>)` for one that ends later.
  /// Cancelling the request does not stop a factory that has started, and the request then waits
  /// for it unless the Once has `shield`.
  template <class Factory, class Callback>
  Request get_async(Factory factory, Callback callback) const {
    check_reentry();
    if constexpr (!std::is_same_v<Factory, detail::NoFactory>) {
      using Shielded = detail::ShieldedGet<T, Factory, Callback>;
      if (shield_) return Shielded::start(once_.get(), std::move(factory), std::move(callback));
    }
    auto settle = [make = std::move(factory), done = std::move(callback)](
                      gate_status status, gate_begun begun) mutable {
      detail::Run run(begun.run);
      if constexpr (!std::is_same_v<Factory, detail::NoFactory>) {
        if (begun.run.id) return Promise<T>::start(std::move(run), make, std::move(done));
      }
      detail::call_to_completion(done, detail::attempt([&] {
                                   detail::check(status);
                                   return without_running(std::move(run), begun);
                                 }));
    };
    return detail::start_request<gate_begun>(std::move(settle), gate_once_begin_async, once_.get());
  }

  /// The value, or an empty lease. It never waits.
  [[nodiscard]] Lease<T> peek() const {
    return Lease<T>(detail::fetch<gate_view>(gate_once_peek, once_.get()));
  }

  /// Whether there is a value. It never waits.
  bool is_set() const { return detail::fetch<gate_bool>(gate_once_is_set, once_.get()) != 0; }

  /// Stores `value` if the Once is empty, and says whether it did.
  bool set(std::remove_cv_t<T> value) const {
    return detail::fetch<gate_bool>(gate_once_set, once_.get(),
                                    Handle<T>(std::move(value)).native()) != 0;
  }

  /// Empties it. Leases stay valid. A run under way still answers its own caller, but is not
  /// stored.
  void reset() const {
    detail::collect([&] { detail::check(gate_once_reset(once_.get())); });
  }

  /// A reset that also gives up on the run under way: its waiters and later callers start a new one
  /// at once, so two factories may overlap. The old one still answers its own caller. With `shield`
  /// that caller starts over too, and its factory may be called again.
  void abandon() const {
    detail::collect([&] { detail::check(gate_once_abandon(once_.get())); });
  }

  /// For a forked child: forgets a run that was under way at the fork, so that the Once works
  /// again.
  void reset_after_fork() const { detail::check(gate_once_reset_after_fork(once_.get())); }

  /// Makes `value` stand in for a scope. Overrides nest, and may end in any order.
  Override override(std::remove_cv_t<T> value) const {
    return Override(detail::fetch<gate_override_t>(gate_once_override, once_.get(),
                                                   Handle<T>(std::move(value)).native()));
  }

 private:
  template <class, class, class, class>
  friend class OnceMap;
  Once(gate_once_t once, bool shield) noexcept : once_(once), shield_(shield) {}

  void check_reentry() const {
    detail::Inside<gate_run_t>::check_reentry(gate_once_check_reentry, once_.get());
  }

  /// libgate decides who runs, waits and retries. The factory is called here and not through
  /// gate_once_get_or_init, since exceptions and thread cancellation must not cross C frames.
  template <class Factory>
  Lease<T> obtain([[maybe_unused]] Factory &&factory, const Wait &wait) const {
    check_reentry();
    const auto begun = detail::fetch<gate_begun>(gate_once_begin, once_.get(), wait.native());
    detail::Run run(begun.run);
    if constexpr (!std::is_same_v<Factory, detail::NoFactory>) {
      if (begun.run.id) return run.finish<T>(factory);
    }
    return without_running(std::move(run), begun);
  }

  static Lease<T> without_running(detail::Run run, gate_begun begun) {
    if (run.id().id) detail::NoFactory::refuse();
    return detail::outcome_of<T>(begun);
  }

  detail::Owner<gate_once_t, gate_once_free> once_;
  std::function<std::remove_cv_t<T>()> factory_;
  bool shield_;
};

}  // namespace libgate

#endif
