// The soak test: rounds of random calls from several threads, until the time is up.

#include <malloc.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "harness.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

// Present only under a sanitizer, whose allocator then replaces the C library's.
extern "C" __attribute__((weak)) size_t __sanitizer_get_current_allocated_bytes();

namespace {

using namespace std::chrono_literals;

constexpr unsigned STEPS_PER_THREAD = 500, MOST_THREADS = 8, SCRIPT_BYTES = 4096;
// Enough to meet every status, however slow the machine.
constexpr uint64_t FEWEST_ROUNDS = 20;
constexpr unsigned WATCHDOG_SECONDS = 60;
// Short, so that searches for a cycle run often and race with everything else.
constexpr uint64_t DETECTION_DELAY_NS = 100'000;
// A round frees all it made. What stays is the tables' empty slots, which later rounds use again.
constexpr size_t MOST_BYTES_KEPT = 8 << 20;

char whereabouts[100];

void report(int signal) {
  const char *cause = signal == SIGALRM ? "soak: a round hangs; " : "soak: failed; ";
  for (const char *text : {cause, static_cast<const char *>(whereabouts)}) {
    if (write(STDERR_FILENO, text, strlen(text)) < 0) break;
  }
  std::signal(SIGABRT, SIG_DFL);
  std::abort();
}

void become_actor(uint64_t seed, bool may_block) {
  actor.random.seed(seed);
  actor.seeded = true;
  actor.may_block = may_block;
  actor.id = tick();
}

void threaded_round(std::mt19937_64 &random) {
  std::vector<std::thread> threads(2 + random() % (MOST_THREADS - 1));
  std::atomic<size_t> starting{threads.size()}, working{threads.size()};
  for (std::thread &thread : threads) {
    thread = std::thread([&, seed = random()] {
      become_actor(seed, true);
      for (starting--; starting > 0;) std::this_thread::yield();
      for (unsigned i = 0; i < STEPS_PER_THREAD; i++) step();
      working--;
    });
  }
  // Releasing what the others hold is all the help that an endless wait gets. One that has lost its
  // wake-up, or is in a cycle that nobody reports, is left for the watchdog.
  become_actor(random(), false);
  while (working > 0) {
    std::this_thread::sleep_for(200us);
    if (endless_waits > 0) release_holds();
  }
  for (std::thread &thread : threads) thread.join();
  finish_round();
}

// Keeps the fuzz target working between its own runs.
void scripted_round(std::mt19937_64 &random) {
  std::vector<uint8_t> script(SCRIPT_BYTES);
  for (uint8_t &byte : script) byte = uint8_t(random());
  LLVMFuzzerTestOneInput(script.data(), script.size());
}

size_t bytes_in_use() {
  if (__sanitizer_get_current_allocated_bytes) return __sanitizer_get_current_allocated_bytes();
  struct mallinfo2 heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
}

// Makes libgate's own code write to freed memory, which only a sanitized libgate notices.
int provoke_sanitizer() {
  auto *volatile freed = new gate_registry_t;
  delete freed;
  return gate_registry_new(freed);
}

}  // namespace

int main(int argc, char **argv) {
  if (argc == 2 && strcmp(argv[1], "--provoke-sanitizer") == 0) return provoke_sanitizer();
  unsigned long long seconds, seed;
  char rest;
  if (argc != 3 || sscanf(argv[1], "%llu%c", &seconds, &rest) != 1 ||
      sscanf(argv[2], "%llu%c", &seed, &rest) != 1) {
    std::fprintf(stderr, "usage: %s SECONDS SEED\n", argv[0]);
    return 2;
  }
  std::signal(SIGALRM, report);
  std::signal(SIGABRT, report);
  gate_set_deadlock_detection(DETECTION_DELAY_NS);

  auto end = std::chrono::steady_clock::now() + std::chrono::seconds(seconds);
  uint64_t rounds = 0;
  for (; rounds < FEWEST_ROUNDS || std::chrono::steady_clock::now() < end; rounds++) {
    snprintf(whereabouts, sizeof whereabouts, "SEED=%llu starts with this round\n", seed + rounds);
    alarm(WATCHDOG_SECONDS);
    std::mt19937_64 random(seed + rounds);
    threaded_round(random);
    scripted_round(random);
    if (rounds % 64 == 0) CHECK(bytes_in_use() < MOST_BYTES_KEPT);
  }

  std::printf("soak: %zu rounds from seed %llu, %zu KiB in use at the end\n", size_t(rounds), seed,
              bytes_in_use() / 1024);
#define MET(status)                                                   \
  (std::printf("%12zu " #status "\n", size_t(status_counts[status])), \
   CHECK(status_counts[status] > 0))
  MET(GATE_OK);
  MET(GATE_TIMEOUT);
  MET(GATE_CANCELLED);
  MET(GATE_CLOSED);
  MET(GATE_DEADLOCK);
  MET(GATE_FROZEN);
  MET(GATE_INVALID_ARGUMENT);
  MET(GATE_INVALID_HANDLE);
  MET(GATE_LIMIT_EXCEEDED);
  MET(GATE_CALLBACK_FAILED);
  MET(GATE_FULL);
}
