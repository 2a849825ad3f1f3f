// Boost.Asio, in the form that docs/cpp.md recommends. Its coroutines await only its own
// operations.
#include "../cpp/harness.hpp"
// After the harness, since Boost 1.74 forgets to include <utility>.
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/use_awaitable.hpp>

namespace asio = boost::asio;

static asio::awaitable<Permit> acquire_in_asio(const Group &group) {
  const auto start = [&group](auto handler) {
    // The tracked executor keeps run() from returning while the request waits.
    auto executor = asio::prefer(asio::get_associated_executor(handler),
                                 asio::execution::outstanding_work.tracked);
    group.acquire_async([executor, resume = std::move(handler)](Result<Permit> result) mutable {
      asio::post(executor, [next = std::move(resume), outcome = std::move(result)]() mutable {
        next(outcome.error(), outcome ? outcome.get() : Permit());
      });
    });
  };
  return asio::async_initiate<decltype(asio::use_awaitable), void(std::exception_ptr, Permit)>(
      start, asio::use_awaitable);
}

TEST(g7_asio_coroutines_stay_within_the_limit_and_on_their_executor) {
  const auto group = Gate().group("a", 1, true);
  int inside = 0, most = 0, done = 0;
  in_parallel(2, [&](int) {
    asio::io_context context;
    const auto work = [&]() -> asio::awaitable<void> {
      const Permit permit = co_await acquire_in_asio(group);
      CHECK(context.get_executor().running_in_this_thread());
      most = std::max(most, ++inside);
      co_await asio::post(context, asio::use_awaitable);
      inside--, done++;
    };
    for (int i = 0; i < 10; i++) asio::co_spawn(context, work, asio::detached);
    context.run();
  });
  CHECK(most == 1 && done == 20);
}
