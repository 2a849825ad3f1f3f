// One run of a factory, blocking or async. Include <gate.hpp> rather than this.

#ifndef GATE_PROMISE_HPP
#define GATE_PROMISE_HPP

#include <atomic>
#include <functional>

#include "handle.hpp"
#include "request.hpp"

namespace libgate {

template <class T>
class Once;

namespace detail {

/// The sole right to make a Once's value. Dropping it passes that to a waiter.
class Run {
 public:
  explicit Run(gate_run_t run) noexcept : run_(run) {}

  gate_run_t id() const noexcept { return run_.get(); }
  void abort() noexcept { run_.reset(); }

  /// Stores what `make` returns, or fails with what it throws and throws that on.
  template <class T, class Make>
  Lease<T> finish(Make &&make) {
    T *const made = run_factory<T>(make);
    try {
      const Reference value = detail::own(made);
      Lease<T> lease(fetch<gate_view>(gate_run_commit, run_.get(), value.get()));
      run_.take();
      return lease;
    } catch (const GateError &) {
      abort();  // Running out of handles is no failure of the factory, so it is never cached.
      throw;
    }
  }

 private:
  /// Boxes what `make` returns, which need not be movable.
  template <class T, class Make>
  T *run_factory(Make &make) {
    static_assert(std::is_same_v<std::decay_t<decltype(make())>, std::remove_cv_t<T>> ||
                      std::is_convertible_v<decltype(make()), T>,
                  "the callback must return the type that is stored; a factory that ends later "
                  "takes a Promise, with get_async");
    try {
      return new T(make());
    } catch (const CancelledError &) {
      abort();  // One caller's cancellation is never cached.
      throw;
    } catch (...) {
      // Null when the thread is being cancelled. The destructor then aborts the run.
      if (const auto thrown = std::current_exception()) {
        const Reference error = own(new std::exception_ptr(thrown));
        gate_run_fail(run_.take(), 1, error.get());
      }
      throw;
    }
  }

  Owner<gate_run_t, gate_run_abort> run_;
};

/// The value or the exception that another run left.
template <class T>
Lease<T> outcome_of(gate_begun begun) {
  if (begun.failure) std::rethrow_exception(*Lease<std::exception_ptr>(begun.view));
  return Lease<T>(begun.view);
}

inline void require_unkept(bool unkept) {
  if (!unkept) throw InvalidHandleError("the promise was already kept or moved from; keep it once");
}

inline void require_exception(const std::exception_ptr &error) {
  if (!error) throw InvalidArgumentError("the promise was given a null exception; pass a real one");
}

template <class T, class Factory, class Callback>
class ShieldedGet;

}  // namespace detail

/// How an async factory hands in its result, once and from any thread. It may be copied. If every
/// copy is dropped unused, the request ends with CancelledError and a waiter takes over.
template <class T>
class Promise {
 public:
  /// These throw InvalidHandleError if the promise was already kept.
  void set_value(std::remove_cv_t<T> value) const {
    detail::require_unkept(state_ &&
                           state_->settle([&]() -> decltype(auto) { return std::move(value); }));
  }
  void set_exception(std::exception_ptr error) const {
    detail::require_exception(error);
    detail::require_unkept(state_ && state_->fail(error));
  }

 private:
  friend class Once<T>;
  template <class, class, class>
  friend class detail::ShieldedGet;

  struct State {
    template <class Callback>
    State(detail::Run &&begun, Callback callback)
        : run(std::move(begun)),
          done(detail::share([tell = std::move(callback)](Result<Lease<T>> result) mutable {
            detail::call_to_completion(tell, std::move(result));
          })) {}

    ~State() {
      if (settled) return;
      fail(std::make_exception_ptr(CancelledError(
          "the factory of a Once dropped its promise; call set_value or set_exception")));
    }

    template <class Make>
    bool settle(Make &&make) {
      if (settled.exchange(true)) return false;
      detail::catch_into(nullptr,
                         [&] { done(detail::attempt([&] { return run.finish<T>(make); })); });
      return true;
    }

    bool fail(const std::exception_ptr &error) {
      return settle([&]() -> std::remove_cv_t<T> { std::rethrow_exception(error); });
    }

    detail::Run run;
    std::function<void(Result<Lease<T>>)> done;
    std::atomic<bool> settled{false};
  };

  explicit Promise(std::shared_ptr<State> state) noexcept : state_(std::move(state)) {}

  template <class Factory, class Callback>
  static void start(detail::Run run, Factory &factory, Callback callback) {
    const detail::Inside<gate_run_t> inside(run.id());
    const auto state = std::make_shared<State>(std::move(run), std::move(callback));
    if constexpr (std::is_invocable_v<Factory &>) {
      state->settle(factory);
    } else {
      try {
        detail::call_to_completion(factory, Promise(state));
      } catch (...) {
        if (!state->fail(std::current_exception())) throw;
      }
    }
  }

  std::shared_ptr<State> state_;
};

}  // namespace libgate

#endif
