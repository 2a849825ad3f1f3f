// What the examples share: a way to check a result, and a way to run threads.
#ifndef CHECK_HPP
#define CHECK_HPP

#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

inline void require(bool holds, const char *otherwise) {
  if (holds) return;
  std::fprintf(stderr, "%s\n", otherwise);
  std::abort();
}

/// Runs `work(0)` to `work(count - 1)`, each on a thread of its own, and waits for them.
template <class Work>
void in_parallel(unsigned count, Work work) {
  std::vector<std::thread> threads;
  for (unsigned i = 0; i < count; i++) threads.emplace_back(work, i);
  for (auto &thread : threads) thread.join();
}

#endif
