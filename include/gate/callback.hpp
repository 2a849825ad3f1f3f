// Private: calling a callback whose result has no use. Include <gate.hpp> rather than this.

#ifndef GATE_CALLBACK_HPP
#define GATE_CALLBACK_HPP

#include <type_traits>
#include <utility>

#if defined(__cpp_impl_coroutine) && __has_include(<coroutine>)
#include <coroutine>
#define GATE_DETAIL_HAS_COROUTINES
#endif

namespace libgate::detail {

template <template <class> class Expression, class T, class = void>
struct Compiles : std::false_type {};
template <template <class> class Expression, class T>
struct Compiles<Expression, T, std::void_t<Expression<T>>> : std::true_type {};

/// Matches std::future, std::shared_future, and those of other libraries that copy their methods.
template <class T>
using FutureMethods = decltype(void(std::declval<T &>().valid()), void(std::declval<T &>().wait()),
                               void(std::declval<T &>().get()));

template <class T>
using AwaiterMethod = decltype(std::declval<T &>().await_ready());

#ifdef GATE_DETAIL_HAS_COROUTINES
template <class T>
using PromiseType = typename std::coroutine_traits<T>::promise_type;
template <class T>
using MemberCoAwait = decltype(std::declval<T>().operator co_await());
template <class T>
using FreeCoAwait = decltype(operator co_await(std::declval<T>()));

template <class T>
using IsCoroutine = std::disjunction<Compiles<PromiseType, T>, Compiles<AwaiterMethod, T>,
                                     Compiles<MemberCoAwait, T>, Compiles<FreeCoAwait, T>>;
#else
template <class T>
using PromiseType = typename T::promise_type;

template <class T>
using IsCoroutine = std::disjunction<Compiles<PromiseType, T>, Compiles<AwaiterMethod, T>>;
#endif

/// Calls `call()`, and returns only once its work has ended. So a future is waited for, and its
/// exception is thrown. A coroutine is refused, since libgate has no executor to run it on.
template <class Call>
void run_to_completion(Call &&call) {
  using Returned = decltype(call());
  if constexpr (!std::is_class_v<Returned>) {
    // A reference is not dropped: whoever owns what it refers to can still wait for that.
    static_cast<void>(call());
  } else if constexpr (Compiles<FutureMethods, Returned>::value) {
    auto future = call();
    if (future.valid()) detail::run_to_completion([&]() -> decltype(auto) { return future.get(); });
  } else {
    static_assert(!IsCoroutine<Returned>::value,
                  "libgate: this callback returns a coroutine, an awaitable or a generator, which "
                  "nobody would run to its end; wait for it inside the callback, or hand it to "
                  "your executor there and return void");
    static_cast<void>(call());
  }
}

/// Calls a user's callback for its effect.
template <class F, class... Arguments>
void call_to_completion(F &callback, Arguments &&...arguments) {
  detail::run_to_completion(
      [&]() -> decltype(auto) { return callback(std::forward<Arguments>(arguments)...); });
}

}  // namespace libgate::detail

#endif
