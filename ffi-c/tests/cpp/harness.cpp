// Runs the tests whose names contain the argument. --use-after-release plants a fault for the
// memory checker to find.
#include "harness.hpp"

#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/valgrind.h>

namespace {

constexpr unsigned watchdog_seconds = 60;
std::atomic<int> faults;
std::vector<std::exception_ptr> unhandled;

auto &tests() {
  static std::vector<std::pair<const char *, void (*)()>> all;
  return all;
}

bool passes(void (*body)()) {
  faults = 0;
  alarm(watchdog_seconds);
  try {
    body();
  } catch (...) {
    expect(false, detail::describe(std::current_exception()).c_str(), "uncaught", 0);
  }
  CHECK(take_unhandled().empty());
  CHECK(Tracked::live.exchange(0) == 0);
  return faults == 0;
}

}  // namespace

bool add_test(const char *name, void (*body)()) {
  tests().emplace_back(name, body);
  return true;
}

void expect(bool holds, const char *text, const char *file, int line) {
  if (holds) return;
  faults++;
  std::fprintf(stderr, "%s:%d: %s\n", file, line, text);
}

std::vector<std::exception_ptr> take_unhandled() { return std::exchange(unhandled, {}); }

std::string booms_of(const std::function<void()> &call) {
  std::string digits;
  try {
    call();
  } catch (const AggregateError &all) {
    for (const auto &error : all.errors()) {
      try {
        std::rethrow_exception(error);
      } catch (const Boom &boom) {
        digits += std::to_string(boom.number);
      }
    }
  }
  return digits;
}

void until(const std::function<bool()> &condition) {
  while (!condition()) std::this_thread::sleep_for(100us);
}

void in_parallel(int count, const std::function<void(int)> &work) {
  std::vector<std::thread> threads;
  for (int i = 0; i < count; i++) threads.emplace_back(work, i);
  for (auto &thread : threads) thread.join();
}

void in_child(const std::function<void()> &body) {
  const pid_t child = fork();
  if (child == 0) {
    // What the parent's other threads held is unreachable here.
    VALGRIND_CLO_CHANGE("--leak-check=no");
    alarm(watchdog_seconds / 2);
    body();
    _exit(faults > 0);
  }
  int status = -1;
  CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

int main(int count, char **arguments) {
  const char *only = count > 1 ? arguments[1] : "";
  if (std::string_view(only) == "--use-after-release") {
    const volatile int *value = Handle<int>(0).lease().get();
    return *value & 1;
  }
  set_unhandled_exception_handler([](std::exception_ptr error) { unhandled.push_back(error); });
  int passed = 0, failed = 0;
  for (const auto &[name, body] : tests()) {
    if (!strstr(name, only)) continue;
    const bool good = passes(body);
    if (!good) std::fprintf(stderr, "FAILED %s\n", name);
    (good ? passed : failed)++;
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0 || passed == 0;
}
