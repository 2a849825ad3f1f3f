// co_await for async requests. Include <gate.hpp> rather than this.
//
// It names no coroutine type, so it also compiles as C++17.

#ifndef GATE_AWAITABLE_HPP
#define GATE_AWAITABLE_HPP

#include <atomic>
#include <functional>

#include "request.hpp"
#include "stop_token.hpp"

namespace libgate {
namespace detail {

/// Where a request and the coroutine that awaits it meet. Either may get there first.
template <class T>
struct AwaitState {
  enum class Phase { starting, suspended, settled, abandoned };

  std::atomic<Phase> phase{Phase::starting};
  std::optional<Result<T>> result;
  std::function<void()> resume;
};

/// The callback of an awaited request.
template <class T>
struct Resumer {
  void operator()(Result<T> result) const {
    using Phase = typename AwaitState<T>::Phase;
    state->result.emplace(std::move(result));
    if (state->phase.exchange(Phase::settled) == Phase::suspended) state->resume();
  }

  std::shared_ptr<AwaitState<T>> state;
};

/// Stands in for void where a value is stored.
template <class T>
using Storable = std::conditional_t<std::is_void_v<T>, std::nullptr_t, T>;

/// For a request that has no cheaper first step.
template <class T>
struct NoFastPath {
  std::optional<Storable<T>> operator()() const noexcept { return std::nullopt; }
};

/// Makes its request when it is awaited. `FastPath` may give the value with no request.
template <class T, class Start, class Token, class FastPath = NoFastPath<T>>
class [[nodiscard]] Awaitable {
  static_assert(std::is_same_v<Token, NeverStops> || IsStopToken<Token>::value,
                "libgate: only a std::stop_token can end a co_await early; for a timeout, request "
                "the stop from your own timer");
  using Phase = typename AwaitState<T>::Phase;

 public:
  Awaitable(Start start, Token stop, FastPath fast_path = {})
      : start_(std::move(start)), stop_(std::move(stop)), fast_path_(std::move(fast_path)) {}
  Awaitable(Awaitable &&) = default;

  /// A coroutine that is destroyed while it waits gives up its place.
  ~Awaitable() {
    if (state_ && state_->phase.exchange(Phase::abandoned) != Phase::settled) request_.cancel();
  }

  bool await_ready() {
    if (detail::stop_requested(stop_)) {
      throw CancelledError("the stop was requested before the co_await; use a new std::stop_token");
    }
    if (auto value = fast_path_()) ready_.emplace(std::move(*value));
    return ready_.has_value();
  }

  template <class Coroutine>
  bool await_suspend(Coroutine coroutine) {
    state_ = std::make_shared<AwaitState<T>>();
    state_->resume = [coroutine]() mutable { coroutine.resume(); };
    request_ = start_(Resumer<T>{state_});
    on_stop_ = detail::on_stop(stop_, [request = request_] { request.cancel(); });
    // From here on another thread may resume the coroutine, and so destroy this object.
    return state_->phase.exchange(Phase::suspended) != Phase::settled;
  }

  T await_resume() {
    if constexpr (!std::is_void_v<T>) {
      if (ready_) return *std::exchange(ready_, std::nullopt);
    }
    on_stop_.reset();
    return std::exchange(state_, nullptr)->result->get();
  }

 private:
  Start start_;
  Token stop_;
  FastPath fast_path_;
  std::optional<Storable<T>> ready_;
  std::shared_ptr<AwaitState<T>> state_;
  Request request_;
  StopRegistration on_stop_;
};

}  // namespace detail

/// Lets a coroutine await any method that ends in _async. `start(callback)` calls that method and
/// returns its Request, and T is the type in its Result:
///
///     co_await make_awaitable<Lease<Model>>([&](auto done) { return once.get_async(done); });
///
/// The coroutine resumes on the thread that settles the request. A std::stop_token ends the wait
/// with CancelledError.
template <class T, class Start, class StopToken = detail::NeverStops>
detail::Awaitable<T, Start, StopToken> make_awaitable(Start start, StopToken stop = {}) {
  return {std::move(start), std::move(stop)};
}

}  // namespace libgate

#endif
