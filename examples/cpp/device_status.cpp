// One thread updates a device's status, and another awaits it without polling.
#include <gate.hpp>

#include "check.hpp"

enum class Status { off, warming, ready };

int main() {
  const libgate::Property<Status> status(Status::off, "printer");
  std::vector<Status> log;
  const auto logging = status.subscribe([&](Status now) { log.push_back(now); });

  std::thread device([&] {
    status.set(Status::warming);
    status.set(Status::ready);
  });

  // The version is read before the value, so no write can slip between the test and the wait.
  for (auto seen = status.version(); status.get() != Status::ready;) {
    seen = status.wait_changed(seen, std::chrono::seconds(30));
  }
  device.join();

  require(log == std::vector{Status::warming, Status::ready}, "the subscriber missed a write");
  std::puts("the device is ready");
}
