#include "plugin.hpp"

void plugin::add_failing_finalizer(const libgate::Handle<int> &handle) {
  handle.on_finalize([](int) { throw std::runtime_error("planned"); });
}

int plugin::try_to_get(const libgate::Once<int> &once) {
  return *once.get([] { return 1; }, std::chrono::seconds(0));
}
