// Push a config change to every live instance, without keeping any alive.
#include <gate.hpp>

#include "check.hpp"

struct Client {
  int timeout = 30;
};

int main() {
  const libgate::Registry<Client> clients;
  int departed = 0;
  std::vector<libgate::Handle<Client>> live;
  for (int i = 0; i < 3; i++) {
    clients.add(live.emplace_back(Client{}), [&](uint64_t) { departed++; });
  }
  live.pop_back();

  clients.broadcast([](Client &client) { client.timeout = 5; });

  require(clients.size() == 2 && departed == 1, "the registry kept a client alive");
  for (const auto &client : live) require(client.lease()->timeout == 5, "a client was missed");
  std::puts("2 live clients were told, and 1 had left by itself");
}
