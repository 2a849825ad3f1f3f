// 100,000 items each lock on their own, and only the locks in use take memory.
#include <gate.hpp>

#include "check.hpp"

int main() {
  constexpr unsigned threads = 4;
  std::vector<unsigned> stock(100'000);
  const libgate::KeyedLock locks("stock");

  in_parallel(threads, [&](unsigned) {
    for (size_t item = 0; item < stock.size(); item++) {
      const auto writing = locks.write(item);
      stock[item]++;
    }
  });

  for (size_t item = 0; item < stock.size(); item++) {
    const auto reading = locks.read(item);
    require(stock[item] == threads, "a write was lost");
  }
  require(locks.size() == 0, "an idle key was kept");
  std::printf("%zu items, no lost write, and no lock left\n", stock.size());
}
