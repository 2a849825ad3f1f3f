// Readers walk an array while a writer replaces it. Nobody waits, and nobody sees a mixture.
#include <gate.hpp>

#include "check.hpp"

int main() {
  constexpr int last_edition = 2000;
  constexpr size_t length = 100;
  const libgate::Property<std::vector<int>> prices(std::vector<int>(length, 0));

  std::thread writer([&] {
    for (int edition = 1; edition <= last_edition; edition++)
      prices.set(std::vector<int>(length, edition));
  });
  in_parallel(3, [&](unsigned) {
    for (int edition = 0; edition < last_edition;) {
      const auto array = prices.get();  // Stays as it is while this lease lives.
      edition = array->front();
      for (int price : array) require(price == edition, "a reader saw two editions in one array");
    }
  });
  writer.join();
  std::printf("%d editions, each read whole\n", last_edition);
}
