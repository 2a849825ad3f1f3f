// Private: owning C handles, and keeping exceptions off C frames. Include <gate.hpp> rather than
// this.

#ifndef GATE_DETAIL_HPP
#define GATE_DETAIL_HPP

#include <memory>
#include <type_traits>
#include <utility>

#include "callback.hpp"
#include "errors.hpp"

namespace libgate::detail {

/// The sole owner of a C handle.
template <class Id, gate_status (*Free)(Id)>
class Owner {
 public:
  Owner() = default;
  explicit Owner(Id id) noexcept : id_(id) {}
  Owner(Owner &&other) noexcept : id_(other.take()) {}
  Owner &operator=(Owner &&other) noexcept {
    Owner old(std::exchange(id_, other.take()));
    return *this;
  }
  ~Owner() { reset(); }

  explicit operator bool() const noexcept { return id_.id != 0; }
  Id get() const noexcept { return id_; }
  Id take() noexcept { return std::exchange(id_, Id{}); }
  void reset() noexcept {
    if (*this) Free(take());
  }

 private:
  Id id_{};
};

/// Gives a variable another value for a scope.
template <class T>
class Scoped {
 public:
  Scoped(T &variable, T value) noexcept
      : variable_(variable), old_(std::exchange(variable, value)) {}
  Scoped(const Scoped &) = delete;
  Scoped &operator=(const Scoped &) = delete;
  ~Scoped() { variable_ = old_; }

 private:
  T &variable_;
  T old_;
};

using Exceptions = std::vector<std::exception_ptr>;

/// Where stored callbacks leave their exceptions for the call that set them off. It is null while
/// user code runs, so that a call is never blamed for what an unrelated destructor set off.
GATE_DETAIL_SHARED inline thread_local Exceptions *collected = nullptr;

/// Runs user code below a C frame. Its exception goes to `errors`, or if that is null to the
/// handler.
template <class Body>
void catch_into(Exceptions *errors, Body &&body) noexcept {
  const Scoped<Exceptions *> hidden(collected, nullptr);
  try {
    body();
  } catch (...) {
    errors ? errors->push_back(std::current_exception())
           : report_unhandled(std::current_exception());
  }
}

/// Makes a call that may set off stored callbacks, and then throws what they threw.
template <class Call>
void collect(Call &&call) {
  Exceptions errors;
  try {
    const Scoped<Exceptions *> collecting(collected, &errors);
    call();
  } catch (...) {
    for (const auto &error : errors) report_unhandled(error);
    throw;
  }
  if (!errors.empty()) throw AggregateError(std::move(errors));
}

template <class T>
void *erase(T *pointer) noexcept {
  return const_cast<std::remove_cv_t<T> *>(pointer);
}

/// The gate_destructor of what `new T` made.
template <class T>
void destroy(void *pointer) noexcept {
  detail::catch_into(collected, [&] { delete static_cast<T *>(pointer); });
}

/// Calls a stored callback of type F.
template <class F, class... Arguments>
void call_stored(void *context, Arguments &&...arguments) noexcept {
  detail::catch_into(collected, [&] {
    detail::call_to_completion(*static_cast<F *>(context), std::forward<Arguments>(arguments)...);
  });
}

/// Makes a callable copyable, as std::function demands.
template <class F>
auto share(F function) {
  return
      [shared = std::make_shared<F>(std::move(function))](auto &&...arguments) -> decltype(auto) {
        return (*shared)(std::forward<decltype(arguments)>(arguments)...);
      };
}

/// Holds what a user's `==` threw below a C frame.
class Comparison {
 public:
  template <class Equal>
  int32_t run(Equal &&equal) noexcept {
    int32_t result = -1;
    detail::catch_into(&errors_, [&] { result = equal() ? 1 : 0; });
    return result;
  }

  void finish(gate_status status) const {
    if (!errors_.empty()) std::rethrow_exception(errors_.front());
    check(status);
  }

 private:
  Exceptions errors_;
};

struct Link {
  uint64_t id;
  const Link *outer;
};

// Not members of Inside, which would take the visibility of its argument.
GATE_DETAIL_SHARED inline thread_local const Link *innermost_run = nullptr;
GATE_DETAIL_SHARED inline thread_local const Link *innermost_write = nullptr;
GATE_DETAIL_SHARED inline thread_local const Link *innermost_switch = nullptr;

/// What innermost_switch was when the innermost async callback began.
GATE_DETAIL_SHARED inline thread_local const Link *switch_below_callback = nullptr;

/// Marks this thread as running the callback of an async request.
struct InCallback : Scoped<const Link *> {
  InCallback() noexcept : Scoped(switch_below_callback, innermost_switch) {}
};

/// Marks this thread as working for a run, a write or a switch that has no owner. The core can then
/// tell a nested request that it would wait for itself.
template <class Id>
class Inside {
 public:
  explicit Inside(Id id) noexcept : link_{id.id, innermost()}, linked_(innermost(), &link_) {}

  /// Asks about each that this thread works for, from the innermost to just before `end`.
  template <class Tool>
  static void check_reentry(gate_status (*ask)(Tool, Id), Tool tool, const Link *end = nullptr) {
    for (const Link *at = innermost(); at != end; at = at->outer) check(ask(tool, Id{at->id}));
  }

 private:
  static const Link *&innermost() noexcept {
    if constexpr (std::is_same_v<Id, gate_switch_t>) return innermost_switch;
    return std::is_same_v<Id, gate_run_t> ? innermost_run : innermost_write;
  }

  Link link_;
  Scoped<const Link *> linked_;
};

inline const char *name_or_null(const std::string &name) noexcept {
  return name.empty() ? nullptr : name.c_str();
}

}  // namespace libgate::detail

#endif
