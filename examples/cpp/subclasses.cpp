// Up to N threads may be in one subclass's method, and never two subclasses at once.
#include <atomic>
#include <chrono>
#include <gate.hpp>

#include "check.hpp"

class Job {
 public:
  virtual ~Job() = default;

  void run() {
    const auto permit = group_.enter();  // Released on every way out.
    work();
  }

 protected:
  Job(const char *kind, int limit) : group_(gate().group(kind, limit)) {}

 private:
  static const libgate::Gate &gate() {
    static const libgate::Gate jobs("jobs");
    return jobs;
  }

  virtual void work() = 0;

  libgate::Group group_;
};

std::atomic<int> importing{0}, reporting{0};

void occupy(std::atomic<int> &own, int limit, const std::atomic<int> &other) {
  require(++own <= limit, "a limit was exceeded");
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
  require(other == 0, "two subclasses overlapped");
  --own;
}

struct Import : Job {
  Import() : Job("import", 1) {}
  void work() override { occupy(importing, 1, reporting); }
};

struct Report : Job {
  Report() : Job("report", 3) {}
  void work() override { occupy(reporting, 3, importing); }
};

int main() {
  in_parallel(8, [](unsigned thread) {
    for (int i = 0; i < 10; i++) thread < 2 ? Import().run() : Report().run();
  });
  std::puts("80 jobs took turns");
}
