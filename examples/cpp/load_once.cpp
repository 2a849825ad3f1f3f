// Eight threads ask for a model, and it is loaded once.
#include <gate.hpp>

#include "check.hpp"

struct Model {
  std::vector<int> weights;
};

int main() {
  int loads = 0;
  const libgate::Once<const Model> model([&] {
    loads++;  // Factories never overlap.
    return Model{{1, 2, 3}};
  });
  require(!model.is_set(), "the model was loaded before anybody asked");

  in_parallel(8,
              [&](unsigned) { require(model.get()->weights[2] == 3, "the model was not ready"); });

  require(model.is_set() && loads == 1, "the model was not loaded exactly once");
  std::puts("8 threads, 1 load");
}
