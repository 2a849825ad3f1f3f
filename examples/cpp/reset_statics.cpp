// Reset all of a program's lazy statics at once, and override one in a test.
#include <functional>
#include <gate.hpp>
#include <string>

#include "check.hpp"

using Reset = std::function<void()>;

const libgate::Registry<Reset> statics;

template <class T>
struct Static : libgate::Once<T> {
  template <class Factory>
  explicit Static(Factory factory) : libgate::Once<T>(factory) {
    statics.add(membership);
  }

  const libgate::Handle<Reset> membership{[this] { this->reset(); }};
};

int connections = 0;
const Static<int> connection([] { return ++connections; });
const Static<std::string> greeting([] { return "hello"; });

int main() {
  const auto first = connection.get();
  {
    const auto in_a_test = greeting.override("test");
    require(*greeting.get() == "test", "the override was not used");
  }
  require(*greeting.get() == "hello", "the override did not end");

  statics.broadcast([](Reset &reset) { reset(); });

  require(!connection.is_set() && !greeting.is_set(), "a static survived the reset");
  require(*connection.get() == 2 && *first == 1, "the old and the new value were mixed up");
  std::printf("%zu statics were reset\n", statics.size());
}
