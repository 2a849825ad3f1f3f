#ifndef HARNESS_HPP
#define HARNESS_HPP

#include <array>
#include <cmath>
#include <gate.hpp>
#include <thread>

using namespace libgate;
using namespace std::chrono_literals;

bool add_test(const char *name, void (*body)());
void expect(bool holds, const char *text, const char *file, int line);

/// Takes the exceptions that had no caller. A test that leaves any fails.
std::vector<std::exception_ptr> take_unhandled();

#define TEST(name)                                        \
  static void name();                                     \
  static const bool name##_added = add_test(#name, name); \
  static void name()

#define CHECK(...) expect(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

#define THROWS(Error, ...)                                             \
  try {                                                                \
    static_cast<void>(__VA_ARGS__);                                    \
    expect(false, #__VA_ARGS__ " throws " #Error, __FILE__, __LINE__); \
  } catch (const Error &) {                                            \
  }

/// No std::exception, so that only `catch (...)` can have carried it.
struct Boom {
  int number = 0;
};

template <class Error>
bool is(const std::exception_ptr &error) {
  try {
    if (error) std::rethrow_exception(error);
  } catch (const Error &) {
    return true;
  } catch (...) {
  }
  return false;
}

/// The numbers of the Booms in the AggregateError that `call` throws, as digits.
std::string booms_of(const std::function<void()> &call);

/// Counts its live instances. It can only be moved, and so can a lambda that captures one.
struct Tracked {
  static inline std::atomic<int> live{0};
  explicit Tracked(int value = 0) : number(value) { live++; }
  Tracked(Tracked &&other) noexcept : Tracked(other.number) {}
  ~Tracked() { live--; }
  int number;
};

void until(const std::function<bool()> &condition);
void in_parallel(int count, const std::function<void(int)> &work);
/// Runs `body` in a forked child, whose failed checks count.
void in_child(const std::function<void()> &body);

#endif
