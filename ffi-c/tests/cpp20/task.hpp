#ifndef TASK_HPP
#define TASK_HPP

#include <coroutine>
#include <exception>
#include <utility>

/// A coroutine that starts at once. Destroying this destroys it, finished or not.
class Task {
 public:
  struct promise_type {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_always final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { error = std::current_exception(); }
    std::exception_ptr error;
  };

  Task(Task &&other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool succeeded() const { return handle_.done() && !error(); }
  std::exception_ptr error() const { return handle_.promise().error; }

 private:
  using Handle = std::coroutine_handle<promise_type>;
  explicit Task(Handle handle) : handle_(handle) {}
  Handle handle_;
};

#endif
