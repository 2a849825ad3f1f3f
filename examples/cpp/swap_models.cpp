// A server with room for one model: it swaps between turns, sheds load, and shuts down gracefully.
#include <atomic>
#include <gate.hpp>
#include <string>

#include "check.hpp"

using namespace std::chrono_literals;

std::string loaded;  // Only the gate protects it.

void swap_model(std::optional<std::string_view> previous, std::string_view next) {
  require(previous.value_or("") == loaded, "the hook was told of another model");
  std::this_thread::sleep_for(2ms);
  loaded = next;
}

int main() {
  libgate::GateOptions options;
  options.patience = 5s;
  options.on_switch = swap_model;
  const libgate::Gate gpu(options);

  libgate::GroupOptions queue;
  queue.limit = 2;
  queue.max_waiting = 3;

  std::atomic<unsigned> served{0};
  in_parallel(8, [&](unsigned client) {
    const char *const name = client % 2 ? "whisper" : "llama";
    const auto model = gpu.group(name, queue);
    for (int request = 0; request < 20; request++) {
      try {
        const auto permit = model.enter();
        require(loaded == name, "a request found the wrong model");
        std::this_thread::sleep_for(100us);
        served++;
      } catch (const libgate::FullError &) {
        std::this_thread::sleep_for(1ms);  // A server would answer 429.
      }
    }
  });
  gpu.close();
  gpu.wait_idle(30s);

  const auto stats = gpu.stats();
  const auto rejected = stats.groups[0].rejected + stats.groups[1].rejected;
  require(served + rejected == 160, "a request was lost");
  std::printf("%u requests served with %u swaps, and %u refused\n", served.load(),
              static_cast<unsigned>(stats.switches), static_cast<unsigned>(rejected));
}
